import { ServerResponse, STATUS_CODES } from 'node:http'
import { learn } from '../early/learn.js'
import type { Decision } from '../lifecycle.js'
import type { Hit } from '../serve/hit.js'
import { isRepeatable, preparedHeadOf, prepareHead } from '../serve/prepared-head.js'
import { keepHeaderBytes } from './header-bytes.js'
import { showHeaders } from './intercept.js'

/** Sends a hit as the response `res`. */
export function send(hit: Hit, res: ServerResponse): void {
  const { entry, coding, context, lookup } = hit
  const repeats = !hit.isPresented && isUntouched(res) && isRepeatable(hit)
  const prepared = repeats ? preparedHeadOf(hit) : undefined
  if (prepared) {
    const body = coding ? (entry[coding] as Buffer) : entry.body
    const headers = prepared.listFor(hit)
    res.writeHead(entry.status, entry.statusMessage ?? STATUS_CODES[entry.status], headers)
    showHeaders(res, headers)
    res.end(body)
    hit.count(body.length)
    return
  }
  const body = hit.negotiate()
  keepHeaderBytes(res)
  res.end(body)
  if (repeats) prepareHead(hit)
  if (context.policy.early && hit.way !== 'early' && !hit.isStale)
    learn(lookup, { entry, rule: lookup.record?.value.rule, cacheHeaders: hit.present() })
}

/** Middleware that has wrapped either method expects to read and set headers in it. */
function isUntouched(res: ServerResponse): boolean {
  const { writeHead, end } = ServerResponse.prototype
  return res.writeHead === writeHead && res.end === end && res.getHeaderNames().length === 0
}

/** Carries out a decision, where handlers write to the response themselves. */
export function carryOut(decision: Decision, res: ServerResponse, next: () => unknown): unknown {
  if (decision.kind === 'pass' || decision.kind === 'render') return next()
  if (decision.kind === 'end') res.end()
  else send(decision, res)
  return undefined
}
