import { STATUS_CODES } from 'node:http'
import { acceptedCodings, type Coding } from '../../http/encoding.js'
import { type FieldValue, fieldText, withNames } from '../../http/fields.js'
import { seconds, underCalls, withoutLifetime } from '../../policy/client-policy.js'
import type { Item } from '../../store/store.js'
import { learn } from '../early/learn.js'
import { ageOf, type Entry } from '../entry/entry.js'
import { applyChanges, headerNamesOf } from '../entry/header-changes.js'
import { guard, report } from '../faults.js'
import { isHooked, setStatus, watchHeaders } from '../node/head.js'
import { keepHeaderBytes } from '../node/header-bytes.js'
import { isRepeatable, type PreparedHead, showHeaders } from '../node/prepared-heads.js'
import { NOTHING } from '../node/write-arguments.js'
import type { CacheContext } from '../request/context.js'
import { answerWithLess, asksForLess } from './conditional.js'
import { CacheHeaderWriter, type Timing, weakenEtag } from './header-writer.js'

/** How the request came by the entry. */
export type Way = 'found' | 'early' | 'collapsed' | { readonly failedWith: number }

/** The headers that a page goes out with: its own, or for an early hit the whole app's. */
export type StoredHead = Pick<Entry, 'headers' | 'ownVary'>

/** The delivery of a stored page. */
export class Hit implements Timing {
  readonly kind = 'hit'
  readonly entry: Entry
  readonly bornAt: number
  readonly age: number
  readonly isStale: boolean
  private readonly stamp: CacheHeaderWriter
  private readonly coding: Coding | undefined
  private readonly isRepeatable: boolean
  /** Where there is one, the response is untouched until `send` or `present`. */
  private prepared: PreparedHead | undefined

  /** `freshness` is the milliseconds that are left. */
  constructor(
    private readonly context: CacheContext,
    item: Item<Entry>,
    now: number,
    private readonly freshness: number,
    private readonly way: Way,
    private readonly head: StoredHead = item.value,
  ) {
    const entry = item.value
    this.entry = entry
    this.age = ageOf(item, now)
    this.bornAt = now - this.age
    this.isStale = freshness <= 0
    this.stamp = new CacheHeaderWriter(context)
    this.coding = codingFor(context, entry)
    // The hit that teaches the wrapper an early page has to leave its headers on the response.
    const isUsual = way === 'early' || (way === 'found' && !context.policy.early)
    this.isRepeatable = isUsual && !this.isStale && isRepeatable(context, entry)
    if (this.isRepeatable)
      this.prepared = context.services.heads.find(head, this.coding, seconds(this.age))
    if (!this.prepared) this.setHead()
  }

  /** Sends it, where no middleware has touched the response since the hit was found. */
  send(): void {
    const { context, entry, coding, prepared } = this
    const { res, services } = context
    if (prepared) {
      const body = coding ? (entry[coding] as Buffer) : entry.body
      res.writeHead(
        entry.status,
        entry.statusMessage ?? STATUS_CODES[entry.status],
        prepared.headers,
      )
      showHeaders(res, prepared)
      res.end(body)
      this.count(body.length)
      return
    }
    this.sendPresented()
    if (!this.isRepeatable) return
    services.heads.remember(this.head, coding, this.bornAt + this.age, () => ({
      ageInSeconds: seconds(this.age),
      headers: headerNamesOf(res).flatMap((name) => [name, lines(res.getHeader(name))]),
      fields: res.getHeaders(),
    }))
  }

  /** Puts the page's status and headers on the response, for outer middleware to see and change. */
  present(): void {
    if (this.prepared) this.setHead()
    this.prepared = undefined
  }

  sendPresented(): void {
    const { context, entry, stamp } = this
    const body = this.negotiate()
    keepHeaderBytes(context.res)
    context.res.end(body)
    if (!context.policy.early || this.way === 'early' || this.isStale) return
    guard(context.services, () =>
      learn(context, { key: context.key, entry, rule: context.record?.value.rule, stamp }),
    )
  }

  /** Finishes the head for this request's encoding, validators and range, and returns the body. */
  negotiate(): Buffer {
    const { context } = this
    let body = this.entry.body
    try {
      body = this.chooseForm()
      const slice = asksForLess(context) && answerWithLess(context, body.length)
      if (slice) body = body.subarray(slice.start, slice.end)
    } catch (error) {
      // Each decision reads the request before it changes the head, so the head still fits the body.
      report(context.services, error)
    }
    if (context.method === 'HEAD') body = NOTHING
    this.finish(body.length)
    return body
  }

  /** Finishes the head of a response whose body or status outer middleware has replaced. */
  concede(): void {
    const { res } = this.context
    if (this.entry.ownsEtag && res.statusCode !== 304) res.removeHeader('etag')
    else if (res.hasHeader('content-encoding')) weakenEtag(res)
    this.finish(this.entry.body.length)
  }

  private setHead(): void {
    const { entry, head, way, freshness, age } = this
    const { res } = this.context
    applyChanges(res, head.headers)
    if (head.ownVary.length > 0)
      res.setHeader('Vary', withNames(res.getHeader('vary'), head.ownVary))
    if (entry.status !== 204) res.setHeader('Content-Length', entry.body.length)
    res.setHeader('Age', seconds(age))
    const ttl = this.isStale
      ? Math.min(-1, Math.ceil(freshness / 1000))
      : seconds(age + freshness) - seconds(age)
    if (way === 'collapsed') this.stamp.status('fwd=miss; collapsed')
    else if (typeof way === 'string') this.stamp.status(`hit; ttl=${ttl}`)
    else this.stamp.status(`fwd=stale; fwd-status=${way.failedWith}; ttl=${ttl}`)
    setStatus(res, entry.status, entry.statusMessage)
  }

  private chooseForm(): Buffer {
    const { entry, context, coding } = this
    if (!coding) return entry.body
    const form = entry[coding] as Buffer
    context.res.setHeader('Content-Encoding', coding)
    context.res.setHeader('Content-Length', form.length)
    weakenEtag(context.res)
    return form
  }

  private finish(bytes: number): void {
    const { res } = this.context
    this.advise()
    if (isHooked(res, res.writeHead)) {
      const wasEncoded = res.hasHeader('content-encoding')
      watchHeaders(res, () => {
        this.advise()
        if (!wasEncoded && res.hasHeader('content-encoding')) weakenEtag(res)
      })
    }
    this.count(bytes)
  }

  private count(bytes: number): void {
    const { context, way, isStale: stale } = this
    const { route, renderTime: timeSaved } = this.entry
    const early = way === 'early'
    context.services.observer.hit(context, {
      route,
      stale,
      early,
      collapsed: way === 'collapsed',
      bytes,
      timeSaved,
    })
  }

  private advise(): void {
    const { entry } = this
    const status = this.context.res.statusCode
    const isThePage = status === entry.status || status === 304 || status === 206
    const { directives } = this.context.controls
    const ofPage = directives ? underCalls(entry.advice, directives, this.bornAt) : entry.advice
    const advice = isThePage ? ofPage : withoutLifetime(ofPage)
    this.stamp.advise(advice, this, (entry.br ?? entry.gzip) !== undefined)
  }
}

/** The stored form that suits the request, or `undefined` for the plain body. */
function codingFor(context: CacheContext, entry: Entry): Coding | undefined {
  const { headers } = context
  const accepted = headers['accept-encoding']
  // A range counts the bytes of the plain body.
  if (accepted === undefined || !(entry.br ?? entry.gzip) || headers.range !== undefined)
    return undefined
  if (fieldText(headers['cache-control'])?.includes('no-transform')) return undefined
  return acceptedCodings(fieldText(accepted)).find((coding) => entry[coding])
}

/** As text, which Node would otherwise make of a number on every hit. */
function lines(value: FieldValue | undefined): string | string[] {
  return typeof value === 'object' ? [...value] : String(value)
}
