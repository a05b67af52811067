import type { Dependencies } from '../dependencies/dependencies.js'
import type { Observer } from '../observe/observer.js'
import type { Layers } from '../store/layers.js'
import type { Notes } from '../store/notes.js'
import type { CaptureBudget } from './capture.js'
import type { Flights } from './coalescing.js'
import type { Encoder } from './encoder.js'
import type { Invalidation } from './invalidation.js'
import type { Scopes } from './partial/scope.js'
import type { PreparedHeads } from './prepared-heads.js'
import type { RouteIdentities } from './route-identity.js'
import type { Settings } from './settings.js'

/** The parts of one cache, as the steps of the lifecycle use them. */
export interface Engine {
  readonly settings: Settings
  readonly observer: Observer
  readonly layers: Layers
  readonly notes: Notes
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
