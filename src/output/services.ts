import type { Dependencies } from '../dependencies/dependencies.js'
import type { Observer } from '../observe/observer.js'
import type { Layers } from '../store/layers.js'
import type { LocalHints } from '../store/local-hints.js'
import type { SingleFlight } from '../store/single-flight.js'
import type { Edge } from './cdn/edge.js'
import type { Scopes } from './fragments/scopes.js'
import type { Invalidation } from './invalidation/invalidation.js'
import type { Probe } from './probe.js'
import type { RouteIdentities } from './request/route-identity.js'
import type { Settings } from './settings.js'
import type { CaptureBudget } from './write/capture.js'
import type { Encoder } from './write/encoder.js'

/**
 * How a render ended, for the requests that waited for it.
 * - `stored`: the page is in the cache.
 * - `retry`: the render came to nothing by chance, so another request should take over.
 * - `outdated`: the page was invalidated while it rendered.
 * - `refused`: the page is not to be shared, or took too long; everybody renders their own.
 * - `failed`: the handler threw or answered with a 5xx.
 */
export type Outcome = 'stored' | 'retry' | 'outdated' | 'refused' | 'failed'

/** The parts of one cache, as the stages of the lifecycle use them. */
export interface CacheServices {
  readonly settings: Settings
  readonly observer: Observer
  readonly layers: Layers
  readonly hints: LocalHints
  /** The pages and fragments that are being rendered or stored. */
  readonly renders: SingleFlight<Outcome>
  /** The requests of the cache's own that are on their way through the app. */
  readonly refreshes: SingleFlight<Outcome>
  readonly budget: CaptureBudget
  readonly encoder: Encoder
  readonly invalidation: Invalidation
  readonly dependencies: Dependencies
  /** Set where the cache has a CDN. */
  readonly edge: Edge | undefined
  readonly scopes: Scopes
  readonly identities: RouteIdentities
  /** Set once an inspector is attached. */
  probe?: Probe<{ readonly services: CacheServices }> | undefined
  closed: boolean
}
