import type { Dependencies } from '../dependencies/dependencies.js'
import type { Observer } from '../observe/observer.js'
import type { Layers } from '../store/layers.js'
import type { LocalHints } from '../store/local-hints.js'
import type { Flights } from './forward/coalescing.js'
import type { Scopes } from './fragments/scopes.js'
import type { Invalidation } from './invalidation/invalidation.js'
import type { PreparedHeads } from './node/prepared-heads.js'
import type { RouteIdentities } from './request/route-identity.js'
import type { Settings } from './settings.js'
import type { CaptureBudget } from './write/capture.js'
import type { Encoder } from './write/encoder.js'

/** The parts of one cache, as the steps of the lifecycle use them. */
export interface CacheServices {
  readonly settings: Settings
  readonly observer: Observer
  readonly layers: Layers
  readonly hints: LocalHints
  readonly flights: Flights
  readonly budget: CaptureBudget
  readonly encoder: Encoder
  readonly invalidation: Invalidation
  /** The requests of the cache's own that are on their way through the app. */
  readonly refreshes: Flights
  readonly dependencies: Dependencies
  readonly scopes: Scopes
  readonly heads: PreparedHeads
  /** The pages and fragments that are being rendered or stored. */
  readonly fills: Set<{ finish(): Promise<unknown> }>
  readonly identities: RouteIdentities
  closed: boolean
}
