import { ServerResponse, STATUS_CODES } from 'node:http'
import type { Fields } from '../../http/fields.js'
import { seconds } from '../../policy/client-policy.js'
import { learn } from '../early/learn.js'
import { headerNamesOf } from '../entry/header-changes.js'
import type { Decision } from '../lifecycle.js'
import { isConditionalOrRange } from '../serve/conditional.js'
import type { Hit, StoredHead } from '../serve/hit.js'
import { keepHeaderBytes } from './header-bytes.js'
import { showHeaders } from './intercept.js'

/** A finished head, as `writeHead` takes it, good until `Age` next changes. */
interface PreparedHead {
  readonly ageInSeconds: number
  readonly headers: (string | string[])[]
  readonly fields: Fields
}

/** Heads remembered in one second. The other pages are too cold to gain by it. */
const MAX_HEADS = 1024

/** The heads that hot pages went out with, so that the next hit is one `writeHead`. */
let memo = newMemo(0)

function newMemo(second: number): {
  second: number
  count: number
  heads: WeakMap<StoredHead, Partial<Record<string, PreparedHead>>>
} {
  return { second, count: 0, heads: new WeakMap() }
}

/** Sends a hit as the response `res`. */
export function send(hit: Hit, res: ServerResponse): void {
  const { entry, coding, stored, context, lookup } = hit
  const repeats = isRepeatable(hit, res)
  const prepared = repeats ? memo.heads.get(stored)?.[coding ?? 'identity'] : undefined
  if (prepared?.ageInSeconds === seconds(hit.age)) {
    const body = coding ? (entry[coding] as Buffer) : entry.body
    res.writeHead(entry.status, entry.statusMessage ?? STATUS_CODES[entry.status], prepared.headers)
    showHeaders(res, prepared.headers, prepared.fields)
    res.end(body)
    hit.count(body.length)
    return
  }
  const body = hit.negotiate()
  keepHeaderBytes(res)
  res.end(body)
  if (repeats) remember(hit, res)
  if (context.policy.early && hit.way !== 'early' && !hit.isStale)
    learn(lookup, { entry, rule: lookup.record?.value.rule, cacheHeaders: hit.present() })
}

/** Whether the head depends on nothing but the page, its age and its encoding. */
function isRepeatable({ context, entry, way, isStale }: Hit, res: ServerResponse): boolean {
  // The hit that teaches the wrapper an early page has to leave its headers on the response.
  if (isStale || !(way === 'early' || (way === 'found' && !context.policy.early))) return false
  if (context.method !== 'GET' || res.req.httpVersionMajor !== 1 || isConditionalOrRange(context))
    return false
  if (context.credential || context.state.directives) return false
  if (entry.holes.length > 0 || entry.advice.renewsUntil !== undefined) return false
  // Middleware that has wrapped either method expects to read and set headers in it.
  const { writeHead, end } = ServerResponse.prototype
  return res.writeHead === writeHead && res.end === end && res.getHeaderNames().length === 0
}

function remember({ stored, coding, age, bornAt }: Hit, res: ServerResponse): void {
  if (memo.second !== seconds(bornAt + age)) memo = newMemo(seconds(bornAt + age))
  if (memo.count++ >= MAX_HEADS) return
  const headers = headerNamesOf(res).flatMap((name) => {
    const value = res.getHeader(name)
    // As text, which Node would otherwise make of a number on every hit.
    return [name, typeof value === 'object' ? [...value] : String(value)]
  })
  const head = { ageInSeconds: seconds(age), headers, fields: res.getHeaders() }
  memo.heads.set(stored, { ...memo.heads.get(stored), [coding ?? 'identity']: head })
}

/** Carries out a decision, where handlers write to the response themselves. */
export function carryOut(decision: Decision, res: ServerResponse, next: () => unknown): unknown {
  if (decision.kind === 'pass' || decision.kind === 'render') return next()
  if (decision.kind === 'end') res.end()
  else send(decision, res)
  return undefined
}
