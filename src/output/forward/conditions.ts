import type { OutgoingHttpHeaders } from 'node:http'
import {
  type FieldValue,
  fieldMembers,
  fieldText,
  isPerRequest,
  withNames,
} from '../../http/fields.js'
import { rangeStart } from '../../http/range.js'
import type { Entry } from '../entry/entry.js'
import {
  changedValue,
  changesSince,
  type HeaderChange,
  snapshotHeaders,
} from '../entry/header-changes.js'
import { methodsOf } from '../node/head.js'
import type { CacheContext } from '../request/context.js'

/**
 * Keeps from the handler what would spoil its response for the cache: the request's conditions and
 * range, which the cache answers afterwards, and the outer `Vary`, so that the handler's own shows.
 */
export class Shield {
  /** What the middleware before the cache has set. */
  readonly headersBefore: OutgoingHttpHeaders
  private readonly outerVary: FieldValue | undefined
  private readonly hidden: string[] = []
  private isUp = true
  private touched: Set<string> | undefined

  constructor(private readonly context: CacheContext) {
    context.headers = { ...context.req.headers }
    this.outerVary = context.res.getHeader('vary')
    if (this.outerVary !== undefined) context.res.removeHeader('vary')
    this.headersBefore = snapshotHeaders(context.res)
    const hasOuter = Object.keys(this.headersBefore).some((name) => name !== 'x-powered-by')
    if (hasOuter || this.outerVary !== undefined) this.noteTouches()
  }

  /** What the handler has done to the headers. */
  changes(): HeaderChange[] {
    const { res } = this.context
    const changes = changesSince(res, this.headersBefore)
    // Setting what happened to be there, or removing what happened not to be, counts for the next request.
    for (const name of this.touched ?? []) {
      if (changes.some(([each]) => each.toLowerCase() === name) || isPerRequest(name)) continue
      const value = res.getHeader(name)
      changes.push([name, Array.isArray(value) ? [...value] : (fieldText(value) ?? null)])
    }
    return changes
  }

  hideConditions(): void {
    this.replace('if-none-match', undefined)
    this.replace('if-modified-since', undefined)
    const range = this.context.header('range')
    if (range === undefined) return
    // A seek far into a file is the handler's: the cache would have to read up to it.
    const start = rangeStart(range) ?? Number.POSITIVE_INFINITY
    if (start >= this.context.services.settings.maxBodyBytes) return
    this.replace('range', undefined)
    this.replace('if-range', undefined)
  }

  /** RFC 9111 §4.3.1: asks the handler whether the entry still holds. False without a validator. */
  askAbout(entry: Entry): boolean {
    // RFC 9110 §13.2.1: a 304 stands for a success, so it would not confirm any other status.
    if (entry.status >= 300) return false
    const etag = entry.ownsEtag ? undefined : changedValue(entry.headers, 'etag')
    const lastModified = changedValue(entry.headers, 'last-modified')
    if (etag === undefined && lastModified === undefined) return false
    this.replace('if-none-match', etag)
    this.replace('if-modified-since', lastModified)
    return true
  }

  /** Counts what outer middleware sets between now and the call of the result as set before. */
  excuseOuter(): () => void {
    const { res } = this.context
    const earlier = snapshotHeaders(res)
    return () => {
      for (const [name, value] of Object.entries(snapshotHeaders(res))) {
        if (String(value) === String(earlier[name])) continue
        this.headersBefore[name] = value
        this.touched?.delete(name)
      }
    }
  }

  lower(): void {
    if (!this.isUp) return
    this.isUp = false
    const { req, res, headers } = this.context
    for (const name of this.hidden) {
      if (headers[name] === undefined) delete req.headers[name]
      else req.headers[name] = headers[name] as string
    }
    if (this.outerVary !== undefined && !res.headersSent) {
      res.setHeader('Vary', withNames(this.outerVary, fieldMembers(res.getHeader('vary'))))
    }
  }

  private noteTouches(): void {
    const touched = new Set<string>()
    const methods = methodsOf(this.context.res)
    this.touched = touched
    for (const method of ['setHeader', 'removeHeader'] as const) {
      const original = methods[method]
      methods[method] = function noted(name, value) {
        touched.add(String(name).toLowerCase())
        return original.call(this, name, value)
      }
    }
  }

  private replace(name: string, value: string | undefined): void {
    const { headers } = this.context.req
    if (headers[name] === value) return
    this.hidden.push(name)
    if (value === undefined) delete headers[name]
    else headers[name] = value
  }
}
