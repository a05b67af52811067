import { CHANNEL_PREFIX, type LayerStats } from '../store/layer.js'
import { Emitter } from './emitter.js'
import type {
  HitEvent,
  InvalidateEvent,
  MismatchEvent,
  OutputCacheEvents,
  RequestEvent,
} from './events.js'
import type { Reason } from './reasons.js'

/** What `cache.stats()` returns: the counts of this process, since the cache was made. */
export interface OutputCacheStats {
  /** Requests answered from the cache. The next three are among them. */
  hits: number
  /** Hits that `nodeCache` served before any middleware. */
  earlyHits: number
  /** Hits on a page that was past its freshness. */
  staleHits: number
  /** Hits that waited for another request's render. */
  collapsed: number
  /** Requests that found no page to serve, and ran the handler. */
  misses: number
  /** Requests that went around the cache. */
  bypasses: number
  /** Misses whose response was stored. */
  stores: number
  /** Misses whose response was not stored. */
  refusals: number
  /** Requests of a dry run that would have been hits. They are among `bypasses`, not `hits`. */
  dryHits: number
  /** Those of `dryHits` that would have got another page than their own. */
  mismatches: number
  /** The number of `invalidate` events, those from other processes included. */
  invalidations: number
  /** Entries that a layer dropped to make room. */
  evictions: number
  /** The number of `error` events. */
  errors: number
  /** Body bytes of hits. */
  bytesServed: number
  /** Milliseconds of rendering that hits did not repeat. */
  timeSaved: number
  /** Bypasses and refusals by reason. */
  reasons: Partial<Record<Reason, number>>
  /** Entries that the nearest layer which can tell holds now. */
  entries: number
  /** Bytes that the same layer holds now. */
  bytes: number
  /** Each layer, nearest first. */
  layers: LayerStats[]
}

/** Hears what becomes of one request: once the cache has decided, and again as it learns more. */
export type Trace = (result: 'hit' | 'miss' | 'bypass', reason?: Reason) => void

/** Called as a request reaches the cache, in that request's async context. Neither function throws. */
export type Tracer = () => Trace | undefined

export interface Subject {
  readonly trace: Trace | undefined
  describe(): RequestEvent
}

/** A hit's route is that of the render, which a hit before the router cannot see. */
type HitFacts = Omit<HitEvent, 'method' | 'host' | 'url' | 'profile'>

/** A reason, with the name of the cookie or header behind it. */
export interface Cause {
  readonly reason: Reason
  readonly name?: string | undefined
}

/** Counts what happens to requests, and tells the listeners. */
export class Observer extends Emitter<OutputCacheEvents> {
  /** Set by `openTelemetry`. */
  tracer: Tracer | undefined
  private readonly reasons: OutputCacheStats['reasons'] = {}
  private readonly totals = {
    hits: 0,
    earlyHits: 0,
    staleHits: 0,
    collapsed: 0,
    misses: 0,
    bypasses: 0,
    stores: 0,
    refusals: 0,
    mismatches: 0,
    invalidations: 0,
    evictions: 0,
    bytesServed: 0,
    timeSaved: 0,
  }

  constructor() {
    super(
      ['hit', 'miss', 'bypass', 'store', 'refuse', 'mismatch', 'invalidate', 'evict', 'error'],
      CHANNEL_PREFIX,
    )
  }

  hit(subject: Subject, hit: HitFacts): void {
    const { totals } = this
    totals.hits++
    if (hit.early) totals.earlyHits++
    if (hit.stale) totals.staleHits++
    if (hit.collapsed) totals.collapsed++
    totals.bytesServed += hit.bytes
    totals.timeSaved += hit.timeSaved
    subject.trace?.('hit')
    if (this.wants('hit')) this.emit('hit', { ...subject.describe(), ...hit })
  }

  miss(subject: Subject, stale: boolean): void {
    this.totals.misses++
    subject.trace?.('miss')
    if (this.wants('miss')) this.emit('miss', { ...subject.describe(), stale })
  }

  bypass(subject: Subject, cause: Cause): void {
    this.totals.bypasses++
    this.explain('bypass', subject, cause)
  }

  refuse(subject: Subject, cause: Cause): void {
    this.totals.refusals++
    this.explain('refuse', subject, cause)
  }

  store(subject: Subject, bytes: number, tags: readonly string[], renderTime: number): void {
    this.totals.stores++
    if (this.wants('store')) this.emit('store', { ...subject.describe(), bytes, tags, renderTime })
  }

  mismatch(subject: Subject, difference: Pick<MismatchEvent, 'at' | 'inputs'>): void {
    this.totals.mismatches++
    if (this.wants('mismatch')) this.emit('mismatch', { ...subject.describe(), ...difference })
  }

  invalidate(event: InvalidateEvent): void {
    this.totals.invalidations++
    this.emit('invalidate', event)
  }

  evict(layer: string, bytes: number): void {
    this.totals.evictions++
    // Later, so that a listener never runs in the middle of a store's write.
    if (this.wants('evict')) queueMicrotask(() => this.emit('evict', { layer, bytes }))
  }

  stats(layers: LayerStats[]): OutputCacheStats {
    const { entries = 0, bytes = 0 } = layers.find((layer) => layer.bytes !== undefined) ?? {}
    const reasons = { ...this.reasons }
    return {
      ...this.totals,
      dryHits: reasons['dry-run'] ?? 0,
      errors: this.errors,
      reasons,
      entries,
      bytes,
      layers,
    }
  }

  private explain(event: 'bypass' | 'refuse', subject: Subject, { reason, name }: Cause): void {
    this.reasons[reason] = (this.reasons[reason] ?? 0) + 1
    subject.trace?.(event === 'refuse' ? 'miss' : event, reason)
    if (this.wants(event)) this.emit(event, { ...subject.describe(), reason, name })
  }
}
