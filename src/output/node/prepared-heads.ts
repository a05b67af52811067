import { type OutgoingHttpHeaders, ServerResponse } from 'node:http'
import type { Coding } from '../../http/encoding.js'
import type { Entry } from '../entry/entry.js'
import type { CacheContext } from '../request/context.js'
import { asksForLess } from '../serve/conditional.js'

/** A finished head, as `writeHead` takes it, good until `Age` next changes. */
export interface PreparedHead {
  readonly ageInSeconds: number
  readonly headers: (string | string[])[]
  readonly fields: OutgoingHttpHeaders
}

type Forms = Partial<Record<Coding | 'identity', PreparedHead>>

/** Pages remembered in one second. The rest are too cold to gain by it. */
const MAX_PAGES = 1024

/** The heads that hot pages went out with, so that the next hit is one `writeHead`. */
export class PreparedHeads {
  private pages = new WeakMap<object, Forms>()
  private count = 0
  private second = 0

  find(page: object, coding: Coding | undefined, ageInSeconds: number): PreparedHead | undefined {
    const head = this.pages.get(page)?.[coding ?? 'identity']
    return head?.ageInSeconds === ageInSeconds ? head : undefined
  }

  /** `make` is called only if there is room. */
  remember(page: object, coding: Coding | undefined, now: number, make: () => PreparedHead): void {
    const second = Math.floor(now / 1000)
    if (second !== this.second) {
      this.pages = new WeakMap()
      this.count = 0
      this.second = second
    }
    if (this.count++ >= MAX_PAGES) return
    this.pages.set(page, { ...this.pages.get(page), [coding ?? 'identity']: make() })
  }
}

/** Whether the head depends on nothing but the page, its age and its encoding. */
export function isRepeatable(context: CacheContext, entry: Entry): boolean {
  const { req, res } = context
  if (context.method !== 'GET' || req.httpVersionMajor !== 1 || asksForLess(context)) return false
  if (context.credential || context.controls.directives) return false
  if (entry.holes.length > 0 || entry.advice.renewsUntil !== undefined) return false
  // Middleware that has wrapped either method expects to read and set headers in it.
  const { writeHead, end } = ServerResponse.prototype
  return res.writeHead === writeHead && res.end === end && res.getHeaderNames().length === 0
}

/** Node does not keep headers that came only through `writeHead`, and loggers ask for them later. */
export function showHeaders(res: ServerResponse, { headers, fields }: PreparedHead): void {
  res.getHeader = (name) => fields[name.toLowerCase()]
  res.hasHeader = (name) => name.toLowerCase() in fields
  res.getHeaders = () => Object.assign(Object.create(null), fields)
  res.getHeaderNames = () => Object.keys(fields)
  ;(res as { getRawHeaderNames?: () => unknown[] }).getRawHeaderNames = () =>
    headers.filter((_, index) => index % 2 === 0)
}
