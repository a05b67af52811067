import { weakTag } from '../../http/conditional.js'
import { formatHttpDate } from '../../http/date.js'
import { type FieldValue, fieldMembers, fieldText, withNames } from '../../http/fields.js'
import {
  type ClientPolicy,
  cacheControlOf,
  clientLifetime,
  tighten,
} from '../../policy/client-policy.js'
import { ignoresCacheControl } from '../../policy/policy.js'
import { CdnHeaders } from '../cdn/headers.js'
import type { CdnTerms } from '../entry/entry.js'
import type { ResponseHead } from '../exchange.js'
import { guard } from '../faults.js'
import type { CacheContext } from '../request/context.js'

/** Where a response stands in its life. Times are milliseconds. */
export interface Timing {
  readonly bornAt: number
  readonly age: number
  readonly isStale: boolean
}

const PERSONAL_VARY = /(^|[\s,])(cookie|authorization)\s*(,|$)/i
/** The headers on which a response's safety or its validators depend. */
const WATCHED =
  /^(set-cookie|(.+-)?cache-control|surrogate-control|expires|vary|content-encoding|content-security-policy.*)$/i
/** What an app sends beside its `no-store`. */
const CONTRADICTING = ['pragma', 'expires']
const NOT_SHARED = /(^|[\s,])(private|no-store|no-cache)\s*(,|$)/i

/**
 * Writes the cache's own headers on a response. It remembers what it wrote, so that it can tell
 * that from the app's, and write again when outer middleware sets a cookie at the last moment.
 */
export class CacheHeaderWriter {
  private readonly head: ResponseHead
  private readonly cdn: CdnHeaders | undefined
  private cacheControl: string | undefined
  private replacedCacheControl: string | undefined
  private vary: string | undefined
  private replacedVary: FieldValue | undefined
  private expires: string | undefined
  private hasStatus = false
  private upstreamStatus: string | undefined

  constructor(private readonly context: CacheContext) {
    this.head = context.head
    this.cdn = CdnHeaders.of(context)
  }

  appCacheControl(): string | undefined {
    const present = fieldText(this.head.getHeader('cache-control'))
    return present === this.cacheControl ? this.replacedCacheControl : present
  }

  appVary(): FieldValue | undefined {
    const present = this.head.getHeader('vary')
    if (this.vary === undefined || present === undefined) return present
    const written = fieldMembers(this.vary)
    const added = fieldMembers(present).filter((name) => !written.includes(name))
    return added.length > 0 ? withNames(this.replacedVary, added) : this.replacedVary
  }

  /** The response's headers without the cache's own. */
  appHeaders(): Record<string, FieldValue | undefined> {
    const headers: Record<string, FieldValue | undefined> = this.head.getHeaders()
    headers['cache-control'] = this.appCacheControl()
    if (headers.expires === this.expires) headers.expires = undefined
    this.cdn?.restore(headers)
    return headers
  }

  /** `isStored` is true of a hit, and of a miss that is to be stored. */
  write(
    client: ClientPolicy,
    timing: Timing,
    isStored: boolean,
    variesByEncoding: boolean,
    cdn?: CdnTerms,
  ): void {
    const { head, context } = this
    if (context.policy.dryRun) return
    const apps = this.appCacheControl()
    const own = isStored && ignoresCacheControl(context.policy) ? undefined : apps
    if (own !== apps)
      for (const name of CONTRADICTING) if (head.hasHeader(name)) head.removeHeader(name)
    const appVary = this.appVary()
    const names = variesByEncoding ? [...client.vary, 'Accept-Encoding'] : client.vary
    let vary = names.length > 0 ? withNames(appVary, names) : fieldText(appVary)

    let { scope } = client
    if (context.method === 'POST' && scope !== undefined) scope = 'no-cache'
    if (scope === 'public' && this.isPersonal(vary)) scope = 'private'
    const isShared = own === undefined ? scope === 'public' : !NOT_SHARED.test(own)
    if (client.varyStar && isShared) vary = '*'
    this.writeVary(vary, appVary)

    const isOurs = own === undefined && scope !== 'no-cache'
    const lifetime = isOurs ? clientLifetime(client, timing.age, timing.isStale) : undefined
    const cacheControl =
      own === undefined
        ? cacheControlOf(client, scope, timing.age, lifetime, timing.isStale)
        : client.limits && tighten(own, client.limits)
    if (cacheControl) head.setHeader('Cache-Control', cacheControl)
    else if (this.cacheControl !== undefined && own === undefined)
      head.removeHeader('cache-control')
    else if (this.cacheControl !== undefined) head.setHeader('Cache-Control', own as string)
    this.cacheControl = cacheControl || undefined
    this.replacedCacheControl = apps
    this.writeExpires(lifetime === undefined ? undefined : timing.bornAt + lifetime)
    this.cdn?.write(timing.isStale ? undefined : cdn, timing.bornAt, timing.age, own)
  }

  /**
   * Calls `rewrite` now, and again whenever outer middleware sets a header that matters. A session
   * sets its cookie as the head goes out, and a `public` must then be taken back.
   */
  keepCurrent(rewrite: () => void): void {
    let isBusy = false
    rewrite()
    this.context.exchange.onLateHeader((name) => {
      if (isBusy || !(WATCHED.test(name) || this.cdn?.isNamed(name))) return
      // Compression sets the `Vary` that is there already.
      if (name === 'Vary' && this.vary !== undefined && this.head.getHeader('vary') === this.vary)
        return
      isBusy = true
      guard(this.context.services, rewrite)
      isBusy = false
    })
  }

  /** RFC 9211: this cache goes last in the list, after any that a forwarded response has passed. */
  status(parameters: string): void {
    if (!this.context.services.settings.cacheStatus) return
    if (!this.hasStatus) this.upstreamStatus = fieldText(this.head.getHeader('cache-status'))
    this.hasStatus = true
    const upstream = this.upstreamStatus === undefined ? '' : `${this.upstreamStatus}, `
    this.head.setHeader('Cache-Status', `${upstream}OutputCache; ${parameters}`)
  }

  private isPersonal(vary: string | undefined): boolean {
    const { context } = this
    if (context.credential !== undefined || this.head.hasHeader('set-cookie')) return true
    return (vary !== undefined && PERSONAL_VARY.test(vary)) || context.hasUser()
  }

  private writeVary(vary: string | undefined, appVary: FieldValue | undefined): void {
    if (this.vary === undefined && vary === fieldText(appVary)) return
    if (vary === undefined) this.head.removeHeader('vary')
    else this.head.setHeader('Vary', vary)
    this.vary = vary
    this.replacedVary = appVary
  }

  private writeExpires(time: number | undefined): void {
    if (time === undefined && this.expires === undefined) return
    const present = this.head.getHeader('expires')
    if (present !== undefined && present !== this.expires) return
    this.expires =
      time === undefined
        ? undefined
        : formatHttpDate(this.context.services.settings.now.toWall(time))
    if (this.expires === undefined) this.head.removeHeader('expires')
    else this.head.setHeader('Expires', this.expires)
  }
}

/** RFC 9110 §8.8.3: a strong tag names one sequence of bytes, and so not an encoded form of it. */
export function weakenEtag({ head, policy }: CacheContext): void {
  const etag = head.getHeader('etag')
  if (typeof etag === 'string' && !etag.startsWith('W/') && !policy.dryRun)
    head.setHeader('ETag', weakTag(etag))
}

/** Outer middleware has put another body in the page's place, which the page's ETag does not name. */
export function withdrawEtag(context: CacheContext, ownsEtag: boolean): void {
  const { head, policy } = context
  if (ownsEtag && head.statusCode !== 304 && !policy.dryRun) head.removeHeader('etag')
  else if (head.hasHeader('content-encoding')) weakenEtag(context)
}
