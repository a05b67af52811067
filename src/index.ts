export {
  type ClearOptions,
  createOutputCache,
  type InvalidateOptions,
  type InvalidatePathOptions,
  type OutputCache,
} from './cache.js'
export type { ConfigError } from './config/config-error.js'
export { type Config, loadConfig } from './config/load.js'
export {
  createDataCache,
  type DataCache,
  type DataCacheEvents,
  type DataCacheOptions,
  type DataCacheStats,
  type DataEvent,
  type DataItem,
  type DataItemOptions,
  type DataLockOptions,
  type DataOptions,
  type DataSerializer,
  type DataUpdateOptions,
  type ExpiryOptions,
  type LockedDataItem,
  type RegionOptions,
  type RemovalReason,
  type StandaloneDataCache,
} from './data/index.js'
export type { DependsOn } from './dependencies/options.js'
export type { ChangeSource, ChangeSourceHost } from './dependencies/source.js'
export type { ErrorCode, OutputCacheError } from './errors.js'
export type {
  EvictEvent,
  HitEvent,
  InvalidateEvent,
  MismatchEvent,
  MissEvent,
  OutputCacheEvents,
  ReasonEvent,
  RequestEvent,
  StoreEvent,
} from './observe/events.js'
export type { OutputCacheStats } from './observe/observer.js'
export type { Reason } from './observe/reasons.js'
export type { Duration, List } from './options/check.js'
export type { ResponseCache } from './output/api/response-cache.js'
export { isRefresh } from './output/forward/refresh.js'
export type { FragmentOptions } from './output/fragments/options.js'
export type {
  CacheEntry,
  CacheRequest,
  CacheResponse,
  Substitution,
  Validator,
  Validity,
  VaryFunction,
} from './policy/callbacks.js'
export type { Cacheability } from './policy/directives.js'
export type { Limits, Location, OutputCacheOptions, PolicyOptions } from './policy/options.js'
export { type Raw, raw } from './policy/raw.js'
export { analyticsCookies, trackingParams } from './policy/tracking.js'
export type { LayerStats } from './store/layer.js'
export { type MemoryStoreOptions, memoryStore } from './store/memory.js'
export type { Priority, Store } from './store/store.js'
