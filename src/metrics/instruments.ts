import { Counter, Gauge, Histogram, type Registry } from 'prom-client'
import type { LayerStats } from '../store/layer.js'

export const PREFIX = 'output_cache_'

const ROUTE = ['route', 'profile']
const CALL = ['layer', 'operation']
const RENDER_SECONDS = [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10]
/** From a read of memory to well past a shared store's timeout. */
const CALL_SECONDS = [0.00001, 0.0001, 0.0005, 0.001, 0.0025, 0.01, 0.025, 0.1, 1]

export type Instruments = Record<CounterName, Counter> & Record<'renders' | 'calls', Histogram>

type CounterName = keyof typeof COUNTERS

const COUNTERS = {
  requests: ['Requests, by outcome: hit, miss or bypass.', ['outcome', ...ROUTE]],
  stale_hits: ['Hits on a page past its freshness.', ROUTE],
  early_hits: ['Hits served before the framework.', ROUTE],
  collapsed_hits: ["Hits that waited for another request's render.", ROUTE],
  bypasses: ['Requests that went around the cache.', ['reason', ...ROUTE]],
  refusals: ['Misses whose response was not stored.', ['reason', ...ROUTE]],
  mismatches: ["A dry run's would-be hits that differed from their own render.", ROUTE],
  stores: ['Pages stored.', ROUTE],
  served_bytes: ['Body bytes sent by hits.', ROUTE],
  stored_bytes: ['Body bytes stored, encoded forms included.', ROUTE],
  time_saved_seconds: ['Render time that hits did not repeat.', ROUTE],
  evictions: ['Pages evicted for lack of room.', ['layer']],
  evicted_bytes: ['Bytes of the evicted pages.', ['layer']],
  invalidations: ['Invalidations, by origin: local or remote.', ['origin']],
  errors: ['Faults that the cache reported.', ['code']],
  store_errors: ['Calls of a store that failed.', CALL],
} as const

export function registerInstruments(registry: Registry): Instruments {
  const registers = [registry]
  const counters = Object.entries(COUNTERS).map(([name, [help, labelNames]]) => [
    name,
    new Counter<string>({ name: `${PREFIX}${name}_total`, help, labelNames, registers }),
  ])
  return {
    ...(Object.fromEntries(counters) as Record<CounterName, Counter>),
    renders: new Histogram({
      name: `${PREFIX}render_duration_seconds`,
      help: 'Render time of the stored pages.',
      labelNames: ROUTE,
      buckets: RENDER_SECONDS,
      registers,
    }),
    calls: new Histogram({
      name: `${PREFIX}store_duration_seconds`,
      help: 'Time that a call of a store took.',
      labelNames: CALL,
      buckets: CALL_SECONDS,
      registers,
    }),
  }
}

/** Gauges are read when they are scraped. Layers of one name are shown as one. */
export function registerGauges(registry: Registry, read: () => readonly LayerStats[]): void {
  function gauge(
    name: string,
    help: string,
    measure: (layer: LayerStats) => number | undefined,
    join = (a: number, b: number): number => a + b,
  ): void {
    new Gauge({
      name: PREFIX + name,
      help,
      labelNames: ['layer'],
      registers: [registry],
      collect() {
        const values = new Map<string, number>()
        for (const layer of read()) {
          const value = measure(layer)
          const earlier = values.get(layer.name)
          if (value === undefined) continue
          values.set(layer.name, earlier === undefined ? value : join(earlier, value))
        }
        this.reset()
        for (const [layer, value] of values) this.set({ layer }, value)
      },
    })
  }
  gauge('entries', 'Pages that a layer holds.', (layer) => layer.entries)
  gauge('bytes', 'Bytes that a layer holds.', (layer) => layer.bytes)
  gauge('max_bytes', 'Bytes that a layer may hold.', (layer) => layer.maxBytes)
  gauge('layer_up', '1 while a layer takes calls.', (layer) => Number(layer.available), Math.min)
}
