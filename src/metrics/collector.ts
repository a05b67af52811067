import { RouteTable } from '../observe/route-table.js'
import { PAGE_PREFIX } from '../output/key/key.js'
import type { CacheServices } from '../output/services.js'
import type { LayerStats } from '../store/layer.js'
import type { Store } from '../store/store.js'
import {
  COUNTERS,
  type Definition,
  GAUGES,
  type GaugeDefinition,
  HISTOGRAMS,
  type HistogramDefinition,
} from './definitions.js'

type Labels = Record<string, string>
type Count = (labels: Labels, value?: number) => void
type Observe = (labels: Labels, value: number) => void

/** Makes the metrics of one library. */
export interface Instruments {
  counter(name: string, definition: Definition): Count
  histogram(name: string, definition: HistogramDefinition): Observe
  /** `read` gives the present value for each layer's name. */
  gauge(name: string, definition: Definition, read: () => ReadonlyMap<string, number>): void
}

type Metrics = Record<keyof typeof COUNTERS, Count> & Record<keyof typeof HISTOGRAMS, Observe>

/** Registered, so that both builds find one collector. */
const COLLECTOR: unique symbol = Symbol.for('http-output-cache.collector')

/** Feeds the metrics of one registry or meter provider from any number of caches. */
export class Collector {
  private readonly engines = new Set<CacheServices>()
  private readonly routes = new RouteTable(({ route, profile }): Labels => ({ route, profile }))
  private readonly metrics: Metrics
  private snapshot: LayerStats[] | undefined

  /** The collector that is kept on `holder()`, which has to exist once the metrics have been made. */
  static of(holder: () => object | undefined, instruments: Instruments): Collector {
    const known = (holder() as { [COLLECTOR]?: Collector } | undefined)?.[COLLECTOR]
    if (known) return known
    const collector = new Collector(instruments)
    Object.defineProperty(holder(), COLLECTOR, { value: collector })
    return collector
  }

  private constructor(instruments: Instruments) {
    this.metrics = Object.fromEntries([
      ...Object.entries(COUNTERS).map(([name, each]) => [name, instruments.counter(name, each)]),
      ...Object.entries(HISTOGRAMS).map(([name, each]) => [
        name,
        instruments.histogram(name, each),
      ]),
    ])
    for (const [name, each] of Object.entries(GAUGES))
      instruments.gauge(name, each, () => this.read(each))
  }

  add(services: CacheServices): void {
    if (this.open().includes(services)) return
    this.engines.add(services)
    this.countRequests(services)
    this.countUpkeep(services)
  }

  private countRequests({ observer }: CacheServices): void {
    const { metrics, routes } = this
    const ended = (outcome: string, labels: Labels): void =>
      metrics.requests({ outcome, ...labels })

    observer.watch('hit', (hit) => {
      const labels = routes.rowOf(hit)
      ended('hit', labels)
      if (hit.stale) metrics.stale_hits(labels)
      if (hit.early) metrics.early_hits(labels)
      if (hit.collapsed) metrics.collapsed_hits(labels)
      metrics.served_bytes(labels, hit.bytes)
      metrics.time_saved_seconds(labels, seconds(hit.timeSaved))
    })
    observer.watch('miss', (miss) => ended('miss', routes.rowOf(miss)))
    observer.watch('bypass', (bypass) => {
      const labels = routes.rowOf(bypass)
      ended('bypass', labels)
      metrics.bypasses({ reason: bypass.reason, ...labels })
    })
    observer.watch('refuse', (refusal) =>
      metrics.refusals({ reason: refusal.reason, ...routes.rowOf(refusal) }),
    )
    observer.watch('mismatch', (mismatch) => metrics.mismatches(routes.rowOf(mismatch)))
    observer.watch('store', (store) => {
      const labels = routes.rowOf(store)
      metrics.stores(labels)
      metrics.stored_bytes(labels, store.bytes)
      metrics.render_duration_seconds(labels, seconds(store.renderTime))
    })
  }

  private countUpkeep({ observer, layers }: CacheServices): void {
    const { metrics } = this
    observer.watch('evict', ({ layer, bytes }) => {
      metrics.evictions({ layer })
      metrics.evicted_bytes({ layer }, bytes)
    })
    observer.watch('invalidate', ({ origin }) => metrics.invalidations({ origin }))
    observer.watch('error', ({ code }) => metrics.errors({ code }))
    layers.timeCalls(({ layer, operation, duration, failed }) => {
      metrics.store_duration_seconds({ layer, operation }, seconds(duration))
      if (failed) metrics.store_errors({ layer, operation })
    })
  }

  /** Lets go of the caches that have been closed. */
  private open(): CacheServices[] {
    for (const services of this.engines) if (services.closed) this.engines.delete(services)
    return [...this.engines]
  }

  /** Layers of one name are shown as one. */
  private read({ measure, join = (a, b) => a + b }: GaugeDefinition): Map<string, number> {
    const values = new Map<string, number>()
    for (const layer of this.layers()) {
      const value = measure(layer)
      const earlier = values.get(layer.name)
      if (value === undefined) continue
      values.set(layer.name, earlier === undefined ? value : join(earlier, value))
    }
    return values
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
