import type { ServerResponse } from 'node:http'
import { weakTag } from '../../http/conditional.js'
import { formatHttpDate } from '../../http/date.js'
import { type FieldValue, fieldMembers, fieldText, withNames } from '../../http/fields.js'
import {
  type ClientPolicy,
  cacheControlOf,
  clientLifetime,
  tighten,
} from '../../policy/client-policy.js'
import type { CacheContext } from '../request/context.js'

/** Where a response stands in its life. Times are milliseconds. */
export interface Timing {
  readonly bornAt: number
  readonly age: number
  readonly isStale: boolean
}

const PERSONAL_VARY = /(^|[\s,])(cookie|authorization)\s*(,|$)/i
const NOT_SHARED = /(^|[\s,])(private|no-store|no-cache)\s*(,|$)/i

/**
 * Writes the cache's own headers on a response. It remembers what it wrote, so that it can tell
 * that from the app's, and write again when outer middleware sets a cookie at the last moment.
 */
export class CacheHeaderWriter {
  private readonly res: ServerResponse
  private cacheControl: string | undefined
  private replacedCacheControl: string | undefined
  private vary: string | undefined
  private replacedVary: FieldValue | undefined
  private expires: string | undefined
  private hasStatus = false
  private upstreamStatus: string | undefined

  constructor(private readonly context: CacheContext) {
    this.res = context.res
  }

  appCacheControl(): string | undefined {
    const present = fieldText(this.res.getHeader('cache-control'))
    return present === this.cacheControl ? this.replacedCacheControl : present
  }

  appVary(): FieldValue | undefined {
    const present = this.res.getHeader('vary')
    if (this.vary === undefined || present === undefined) return present
    const written = fieldMembers(this.vary)
    const added = fieldMembers(present).filter((name) => !written.includes(name))
    return added.length > 0 ? withNames(this.replacedVary, added) : this.replacedVary
  }

  /** The response's headers without what was stamped on them. */
  appHeaders(): Record<string, FieldValue | undefined> {
    const headers: Record<string, FieldValue | undefined> = this.res.getHeaders()
    headers['cache-control'] = this.appCacheControl()
    if (headers.expires === this.expires) headers.expires = undefined
    return headers
  }

  advise(advice: ClientPolicy, timing: Timing, isEncoded: boolean): void {
    const { res, context } = this
    const own = this.appCacheControl()
    const appVary = this.appVary()
    const names = isEncoded ? [...advice.vary, 'Accept-Encoding'] : advice.vary
    let vary = names.length > 0 ? withNames(appVary, names) : fieldText(appVary)

    let { scope } = advice
    if (context.method === 'POST' && scope !== undefined) scope = 'no-cache'
    if (scope === 'public' && this.isPersonal(vary)) scope = 'private'
    const isShared = own === undefined ? scope === 'public' : !NOT_SHARED.test(own)
    if (advice.varyStar && isShared) vary = '*'
    this.writeVary(vary, appVary)

    const isOurs = own === undefined && scope !== 'no-cache'
    const lifetime = isOurs ? clientLifetime(advice, timing.age, timing.isStale) : undefined
    const cacheControl =
      own === undefined
        ? cacheControlOf(advice, scope, timing.age, lifetime, timing.isStale)
        : advice.limits && tighten(own, advice.limits)
    if (cacheControl) res.setHeader('Cache-Control', cacheControl)
    else if (this.cacheControl !== undefined && own === undefined) res.removeHeader('cache-control')
    this.cacheControl = cacheControl || undefined
    this.replacedCacheControl = own
    this.writeExpires(lifetime === undefined ? undefined : timing.bornAt + lifetime)
  }

  /** RFC 9211: this cache goes last in the list, after any that a forwarded response has passed. */
  status(parameters: string): void {
    if (!this.context.services.settings.cacheStatus) return
    if (!this.hasStatus) this.upstreamStatus = fieldText(this.res.getHeader('cache-status'))
    this.hasStatus = true
    const upstream = this.upstreamStatus === undefined ? '' : `${this.upstreamStatus}, `
    this.res.setHeader('Cache-Status', `${upstream}OutputCache; ${parameters}`)
  }

  private isPersonal(vary: string | undefined): boolean {
    const { context } = this
    if (context.credential !== undefined || this.res.hasHeader('set-cookie')) return true
    return (vary !== undefined && PERSONAL_VARY.test(vary)) || context.hasUser()
  }

  private writeVary(vary: string | undefined, appVary: FieldValue | undefined): void {
    if (this.vary === undefined && vary === fieldText(appVary)) return
    if (vary === undefined) this.res.removeHeader('vary')
    else this.res.setHeader('Vary', vary)
    this.vary = vary
    this.replacedVary = appVary
  }

  private writeExpires(time: number | undefined): void {
    if (time === undefined && this.expires === undefined) return
    const present = this.res.getHeader('expires')
    if (present !== undefined && present !== this.expires) return
    this.expires =
      time === undefined
        ? undefined
        : formatHttpDate(this.context.services.settings.now.toWall(time))
    if (this.expires === undefined) this.res.removeHeader('expires')
    else this.res.setHeader('Expires', this.expires)
  }
}

/** RFC 9110 §8.8.3: a strong tag names one sequence of bytes, and so not an encoded form of it. */
export function weakenEtag(res: ServerResponse): void {
  const etag = res.getHeader('etag')
  if (typeof etag === 'string' && !etag.startsWith('W/')) res.setHeader('ETag', weakTag(etag))
}
