/** The one list of metrics. Prometheus and OpenTelemetry each put a prefix before these names. */
import type { LayerStats } from '../store/layer.js'

export interface Definition {
  readonly help: string
  readonly labels: readonly string[]
  /** As OpenTelemetry writes it: bytes or seconds. Absent for a count. */
  readonly unit?: 'By' | 's'
}

export interface HistogramDefinition extends Definition {
  readonly buckets: readonly number[]
}

export interface GaugeDefinition extends Definition {
  /** `undefined` where the layer cannot tell. */
  measure(layer: LayerStats): number | undefined
  /** Makes one value of those of two layers with one name. Default: their sum. */
  join?(a: number, b: number): number
}

const ROUTE = ['route', 'profile']
const LAYER = ['layer']
const CALL = ['layer', 'operation']

export const COUNTERS = {
  requests: { help: 'Requests, by outcome: hit, miss or bypass.', labels: ['outcome', ...ROUTE] },
  stale_hits: { help: 'Hits on a page past its freshness.', labels: ROUTE },
  early_hits: { help: 'Hits served before the framework.', labels: ROUTE },
  collapsed_hits: { help: "Hits that waited for another request's render.", labels: ROUTE },
  bypasses: { help: 'Requests that went around the cache.', labels: ['reason', ...ROUTE] },
  refusals: { help: 'Misses whose response was not stored.', labels: ['reason', ...ROUTE] },
  mismatches: {
    help: "A dry run's would-be hits that differed from their own render.",
    labels: ROUTE,
  },
  stores: { help: 'Pages stored.', labels: ROUTE },
  served_bytes: { help: 'Body bytes sent by hits.', labels: ROUTE, unit: 'By' },
  stored_bytes: { help: 'Body bytes stored, encoded forms included.', labels: ROUTE, unit: 'By' },
  time_saved_seconds: { help: 'Render time that hits did not repeat.', labels: ROUTE, unit: 's' },
  evictions: { help: 'Pages evicted for lack of room.', labels: LAYER },
  evicted_bytes: { help: 'Bytes of the evicted pages.', labels: LAYER, unit: 'By' },
  invalidations: { help: 'Invalidations, by origin: local or remote.', labels: ['origin'] },
  errors: { help: 'Faults that the cache reported.', labels: ['code'] },
  store_errors: { help: 'Calls of a store that failed.', labels: CALL },
} satisfies Record<string, Definition>

export const HISTOGRAMS = {
  render_duration_seconds: {
    help: 'Render time of the stored pages.',
    labels: ROUTE,
    unit: 's',
    buckets: [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10],
  },
  store_duration_seconds: {
    help: 'Time that a call of a store took.',
    labels: CALL,
    unit: 's',
    // From a read of memory to well past a shared store's timeout.
    buckets: [0.00001, 0.0001, 0.0005, 0.001, 0.0025, 0.01, 0.025, 0.1, 1],
  },
} satisfies Record<string, HistogramDefinition>

export const GAUGES: Record<string, GaugeDefinition> = {
  entries: { help: 'Pages that a layer holds.', labels: LAYER, measure: (layer) => layer.entries },
  bytes: {
    help: 'Bytes that a layer holds.',
    labels: LAYER,
    unit: 'By',
    measure: (layer) => layer.bytes,
  },
  max_bytes: {
    help: 'Bytes that a layer may hold.',
    labels: LAYER,
    unit: 'By',
    measure: (layer) => layer.maxBytes,
  },
  layer_up: {
    help: '1 while a layer takes calls.',
    labels: LAYER,
    measure: (layer) => Number(layer.available),
    join: Math.min,
  },
}
