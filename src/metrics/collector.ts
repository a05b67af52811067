import type { Registry } from 'prom-client'
import { type RouteLabels, RouteTable } from '../observe/route-table.js'
import { PAGE_PREFIX } from '../output/key/key.js'
import type { CacheServices } from '../output/services.js'
import type { LayerStats } from '../store/layer.js'
import type { Store } from '../store/store.js'
import { type Instruments, PREFIX, registerGauges, registerInstruments } from './instruments.js'

/** On one of the metrics, so that both builds find it and `registry.clear()` takes it along. */
const COLLECTOR: unique symbol = Symbol.for('http-output-cache.collector')

/** Feeds the metrics of one registry from any number of caches. */
export class Collector {
  private readonly engines = new Set<CacheServices>()
  private readonly routes = new RouteTable((labels) => labels)
  private readonly metrics: Instruments
  private snapshot: LayerStats[] | undefined

  static of(registry: Registry): Collector {
    const anchor = registry.getSingleMetric(`${PREFIX}requests_total`)
    return (anchor as { [COLLECTOR]?: Collector })?.[COLLECTOR] ?? new Collector(registry)
  }

  private constructor(registry: Registry) {
    this.metrics = registerInstruments(registry)
    registerGauges(registry, () => this.layers())
    Object.defineProperty(this.metrics.requests, COLLECTOR, { value: this })
  }

  add(services: CacheServices): void {
    if (this.open().includes(services)) return
    this.engines.add(services)
    this.countRequests(services)
    this.countUpkeep(services)
  }

  private countRequests({ observer }: CacheServices): void {
    const { metrics, routes } = this
    const ended = (outcome: string, labels: RouteLabels): void =>
      metrics.requests.inc({ outcome, ...labels })

    observer.watch('hit', (hit) => {
      const labels = { ...routes.rowOf(hit) }
      ended('hit', labels)
      if (hit.stale) metrics.stale_hits.inc(labels)
      if (hit.early) metrics.early_hits.inc(labels)
      if (hit.collapsed) metrics.collapsed_hits.inc(labels)
      metrics.served_bytes.inc(labels, hit.bytes)
      metrics.time_saved_seconds.inc(labels, seconds(hit.timeSaved))
    })
    observer.watch('miss', (miss) => ended('miss', routes.rowOf(miss)))
    observer.watch('bypass', (bypass) => {
      const labels = routes.rowOf(bypass)
      ended('bypass', labels)
      metrics.bypasses.inc({ reason: bypass.reason, ...labels })
    })
    observer.watch('refuse', (refusal) =>
      metrics.refusals.inc({ reason: refusal.reason, ...routes.rowOf(refusal) }),
    )
    observer.watch('mismatch', (mismatch) => metrics.mismatches.inc({ ...routes.rowOf(mismatch) }))
    observer.watch('store', (store) => {
      const labels = { ...routes.rowOf(store) }
      metrics.stores.inc(labels)
      metrics.stored_bytes.inc(labels, store.bytes)
      metrics.renders.observe(labels, seconds(store.renderTime))
    })
  }

  private countUpkeep({ observer, layers }: CacheServices): void {
    const { metrics } = this
    observer.watch('evict', ({ layer, bytes }) => {
      metrics.evictions.inc({ layer })
      metrics.evicted_bytes.inc({ layer }, bytes)
    })
    observer.watch('invalidate', ({ origin }) => metrics.invalidations.inc({ origin }))
    observer.watch('error', ({ code }) => metrics.errors.inc({ code }))
    layers.timeCalls(({ layer, operation, duration, failed }) => {
      metrics.calls.observe({ layer, operation }, seconds(duration))
      if (failed) metrics.store_errors.inc({ layer, operation })
    })
  }

  /** Lets go of the caches that have been closed. */
  private open(): CacheServices[] {
    for (const services of this.engines) if (services.closed) this.engines.delete(services)
    return [...this.engines]
  }

  /** Each store once. Measuring one walks its entries, so the gauges of a scrape share a reading. */
  private layers(): LayerStats[] {
    if (this.snapshot) return this.snapshot
    const byStore = new Map<Store | undefined, LayerStats>()
    for (const { layers, settings } of this.open()) {
      for (const [index, stats] of layers.stats(PAGE_PREFIX).entries()) {
        byStore.set(settings.layers[index], stats)
      }
    }
    this.snapshot = [...byStore.values()]
    queueMicrotask(() => {
      this.snapshot = undefined
    })
    return this.snapshot
  }
}

/** A clock that is set back makes a render time negative, which a counter refuses. */
function seconds(milliseconds: number): number {
  return Math.max(0, milliseconds) / 1000
}
