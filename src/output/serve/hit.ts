import { acceptedCodings, type Coding } from '../../http/encoding.js'
import { fieldText, withNames } from '../../http/fields.js'
import { seconds, underCalls, withoutLifetime } from '../../policy/client-policy.js'
import type { Item } from '../../store/store.js'
import { termsOfHit } from '../cdn/terms.js'
import { ageOf, type Entry } from '../entry/entry.js'
import { applyChanges } from '../entry/header-changes.js'
import { NOTHING } from '../exchange.js'
import { report } from '../faults.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import { answerPartially } from './conditional.js'
import { CacheHeaderWriter, type Timing, weakenEtag, withdrawEtag } from './header-writer.js'

/** How the request came by the entry. */
export type Way = 'found' | 'early' | 'collapsed' | { readonly failedWith: number }

/** The headers that a page goes out with: its own, or for an early hit the whole app's. */
export type StoredHead = Pick<Entry, 'headers' | 'ownVary'>

/**
 * A stored page as the answer to one request. The response is untouched until the adapter calls
 * `present` or `negotiate`.
 */
export class Hit implements Timing {
  readonly kind = 'hit'
  readonly context: CacheContext
  readonly entry: Entry
  readonly bornAt: number
  readonly age: number
  readonly isStale: boolean
  /** The stored form that suits the request, or `undefined` for the plain body. */
  readonly coding: Coding | undefined
  private cacheHeaders: CacheHeaderWriter | undefined

  /** `freshness` is the milliseconds that are left. */
  constructor(
    readonly lookup: PageLookup,
    item: Item<Entry>,
    now: number,
    private readonly freshness: number,
    readonly way: Way,
    public stored: StoredHead = item.value,
  ) {
    this.context = lookup.context
    this.entry = item.value
    this.age = ageOf(item, now)
    this.bornAt = now - this.age
    this.isStale = freshness <= 0
    this.coding = codingFor(this.context, this.entry)
  }

  get isPresented(): boolean {
    return this.cacheHeaders !== undefined
  }

  /** The seconds of freshness that are left, which are negative for a stale page. */
  get ttl(): number {
    const { freshness, age } = this
    return this.isStale
      ? Math.min(-1, Math.ceil(freshness / 1000))
      : seconds(age + freshness) - seconds(age)
  }

  /** What `Cache-Status` says after the cache's name. */
  get statusParameters(): string {
    const { way, ttl } = this
    if (way === 'collapsed') return 'fwd=miss; collapsed'
    return typeof way === 'string'
      ? `hit; ttl=${ttl}`
      : `fwd=stale; fwd-status=${way.failedWith}; ttl=${ttl}`
  }

  /** Lets the response keep its own value of a header that the page has too. `name` is in lower case. */
  leaveHeader(name: string): void {
    const { headers, ownVary } = this.stored
    this.stored = { headers: headers.filter(([each]) => each.toLowerCase() !== name), ownVary }
  }

  /** Puts the page's status and headers on the response, for outer middleware to see and change. */
  present(statesLength = true): CacheHeaderWriter {
    if (this.cacheHeaders) return this.cacheHeaders
    const { context, entry, stored, age } = this
    const { head } = context
    const cacheHeaders = new CacheHeaderWriter(context)
    this.cacheHeaders = cacheHeaders
    context.trace?.('hit')
    applyChanges(head, stored.headers)
    if (stored.ownVary.length > 0)
      head.setHeader('Vary', withNames(head.getHeader('vary'), stored.ownVary))
    if (statesLength && entry.status !== 204) head.setHeader('Content-Length', entry.body.length)
    head.setHeader('Age', seconds(age))
    cacheHeaders.status(this.statusParameters)
    context.exchange.setStatus(entry.status, entry.statusMessage)
    return cacheHeaders
  }

  /** Finishes the head for this request's encoding, validators and range, and returns the body. */
  negotiate(): Buffer {
    const { context } = this
    let body = this.entry.body
    this.present()
    try {
      body = this.chooseEncoding()
      const slice = answerPartially(context, body.length)
      if (slice) body = body.subarray(slice.start, slice.end)
    } catch (error) {
      // Each step reads the request before it changes the head, so the head still fits the body.
      report(context.services, error)
    }
    if (context.method === 'HEAD') body = NOTHING
    this.finish(body.length)
    return body
  }

  /** Finishes the head of a response whose body or status outer middleware has replaced. */
  finishReplaced(): void {
    withdrawEtag(this.context, this.entry.ownsEtag)
    this.finish(this.entry.body.length)
  }

  private chooseEncoding(): Buffer {
    const { entry, context, coding } = this
    if (!coding) return entry.body
    const form = entry[coding] as Buffer
    context.head.setHeader('Content-Encoding', coding)
    context.head.setHeader('Content-Length', form.length)
    weakenEtag(context)
    return form
  }

  private finish(bytes: number): void {
    const { entry, context } = this
    const { head, state } = context
    const cacheHeaders = this.present()
    const wasEncoded = head.hasHeader('content-encoding')
    cacheHeaders.keepCurrent(() => {
      const isThePage = [entry.status, 304, 206].includes(head.statusCode)
      const { directives } = state
      const client = directives ? underCalls(entry.advice, directives, this.bornAt) : entry.advice
      const hasEncodings = (entry.br ?? entry.gzip) !== undefined
      cacheHeaders.write(
        isThePage ? client : withoutLifetime(client),
        this,
        isThePage,
        hasEncodings,
        isThePage && entry.cdn
          ? termsOfHit(this.lookup, entry.cdn, this.way === 'early')
          : undefined,
      )
      if (!wasEncoded && head.hasHeader('content-encoding')) weakenEtag(this.context)
    })
    this.count(bytes)
  }

  /** Tells the listeners. `negotiate` and `finishReplaced` do so themselves. */
  count(bytes: number): void {
    const { context, way, isStale: stale } = this
    const { route, renderTime: timeSaved } = this.entry
    const [early, collapsed] = [way === 'early', way === 'collapsed']
    context.services.observer.hit(context, { route, stale, early, collapsed, bytes, timeSaved })
  }
}

function codingFor(context: CacheContext, entry: Entry): Coding | undefined {
  const { headers } = context
  const accepted = headers['accept-encoding']
  // A range counts the bytes of the plain body.
  if (accepted === undefined || !(entry.br ?? entry.gzip) || headers.range !== undefined)
    return undefined
  if (fieldText(headers['cache-control'])?.includes('no-transform')) return undefined
  return acceptedCodings(fieldText(accepted)).find((coding) => entry[coding])
}
