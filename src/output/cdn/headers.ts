import { parseCacheControl } from '../../http/cache-control.js'
import { type FieldValue, fieldText } from '../../http/fields.js'
import { seconds } from '../../policy/client-policy.js'
import { least } from '../../policy/directives.js'
import type { CdnTerms } from '../entry/entry.js'
import type { CacheContext } from '../request/context.js'
import type { Edge } from './edge.js'
import { cdnLifetime, followsVary, isForEveryone, limitOfCalls, limitOfHeader } from './rules.js'

/** Cloudflare takes about this many tags for one page, however short they are. */
const MAX_PAGE_TAGS = 1000
/** Headers from which a CDN may take a lifetime in place of `Cache-Control`, beside its own. */
const TARGETED = ['cdn-cache-control', 'surrogate-control']

/** Writes the CDN's two headers on one response, and remembers the app's values of them. */
export class CdnHeaders {
  /** By lower-case name. */
  private readonly written = new Map<string, { ours: string; apps: string | undefined }>()

  private constructor(
    private readonly context: CacheContext,
    private readonly edge: Edge,
    private readonly cdnDuration: number,
  ) {}

  /** `undefined` where the policy has nothing to say to a CDN. */
  static of(context: CacheContext): CdnHeaders | undefined {
    const { cdnDuration, enabled } = context.policy
    if (cdnDuration === undefined || !enabled) return undefined
    return new CdnHeaders(context, context.services.edge as Edge, cdnDuration)
  }

  isNamed(name: string): boolean {
    const { lifetimeHeader, tagHeader } = this.edge.cdn
    return [lifetimeHeader, tagHeader].some((each) => each.toLowerCase() === name.toLowerCase())
  }

  /** Puts the app's own values back in a copy of the response's headers. */
  restore(headers: Record<string, FieldValue | undefined>): void {
    for (const name of this.written.keys()) headers[name] = this.appValue(name)
  }

  /**
   * Call it once the other headers stand. `terms` are given where the response is a fresh, stored page,
   * and `own` is the app's `Cache-Control`. Times are milliseconds.
   */
  write(terms: CdnTerms | undefined, bornAt: number, age: number, own: string | undefined): void {
    const { context, edge } = this
    const { cdn } = edge
    const isShared = terms && isForEveryone(context) && followsVary(context, cdn.followsVary)
    const tags = isShared ? this.tagList(terms) : undefined
    this.set(cdn.tagHeader, tags)
    const lifetime = terms && tags ? this.lifetimeOf(terms, bornAt, age, own) : 0
    if (terms && seconds(lifetime) > seconds(age) && edge.hold(terms, bornAt + lifetime))
      this.set(cdn.lifetimeHeader, `max-age=${seconds(lifetime)}`)
    else this.set(cdn.lifetimeHeader, this.isPrivate() ? undefined : cdn.noLifetime)
  }

  /** The app's tags and the page's. A list that does not fit is not sent, since a purge could miss it. */
  private tagList({ tags }: CdnTerms): string | undefined {
    const { tagHeader, tagSeparator, maxTagBytes } = this.edge.cdn
    const apps = this.appValue(tagHeader)
    const list = (apps ? [apps, ...tags] : tags).join(tagSeparator)
    if (list.length <= maxTagBytes && tags.length <= MAX_PAGE_TAGS) return list
    this.edge.reportTooManyTags(this.context.policy, this.context.path)
    return undefined
  }

  private lifetimeOf(terms: CdnTerms, bornAt: number, age: number, own?: string): number {
    const limit = least(
      terms.limit,
      limitOfCalls(this.context.state.directives, bornAt),
      limitOfHeader(own, false),
      ...this.targeted().map((value) => limitOfHeader(value, true)),
    )
    return cdnLifetime(this.cdnDuration, age, limit)
  }

  /** Whether `Cache-Control` keeps the CDN off by itself. A 304 leaves it the headers that it has. */
  private isPrivate(): boolean {
    const { head } = this.context
    if (head.statusCode === 304 || this.targeted().length > 0) return false
    const cacheControl = fieldText(head.getHeader('cache-control')) ?? ''
    return parseCacheControl(cacheControl).get('private') === true
  }

  private targeted(): string[] {
    return [this.edge.cdn.lifetimeHeader, ...TARGETED].flatMap((name) => this.appValue(name) ?? [])
  }

  private appValue(name: string): string | undefined {
    const present = fieldText(this.context.head.getHeader(name))
    const written = this.written.get(name.toLowerCase())
    return written && written.ours === present ? written.apps : present
  }

  /** Without a value, the app's stands. */
  private set(name: string, ours: string | undefined): void {
    const { head } = this.context
    const apps = this.appValue(name)
    if (ours !== undefined) {
      this.written.set(name.toLowerCase(), { ours, apps })
      head.setHeader(name, ours)
    } else if (this.written.delete(name.toLowerCase())) {
      if (apps === undefined) head.removeHeader(name)
      else head.setHeader(name, apps)
    }
  }
}
