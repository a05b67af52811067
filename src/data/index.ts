import type { Dependencies } from '../dependencies/dependencies.js'
import type { Report } from '../errors.js'
import { type Clock, steadyClock } from '../store/clock.js'
import { Layers } from '../store/layers.js'
import { memoryStore } from '../store/memory.js'
import { Core } from './core.js'
import type { StandaloneDataCache } from './data-cache.js'
import { Items } from './item/items.js'
import { dependenciesOver } from './item/parents.js'
import { DataObserver } from './observer.js'
import { checkCommon, checkStandalone, settingsFrom } from './options.js'
import type { DataCacheOptions, DataOptions } from './types.js'
import { View } from './view.js'

export type { DataCache, StandaloneDataCache } from './data-cache.js'
export type {
  DataCacheEvents,
  DataCacheOptions,
  DataCacheStats,
  DataEvent,
  DataItem,
  DataItemOptions,
  DataLockOptions,
  DataOptions,
  DataSerializer,
  DataUpdateOptions,
  ExpiryOptions,
  LockedDataItem,
  RegionOptions,
  RemovalReason,
} from './types.js'

/** What an output cache lends to its data cache. */
interface Shared {
  readonly layers: Layers
  readonly dependencies: Dependencies
  readonly now: Clock
  readonly report: Report
}

/** Keyed by the cache's own layers, so no two caches meet here. */
const cores = new WeakMap<Layers, Core>()

/**
 * Makes a data cache with layers of its own. `cache.data()` opens one on an output cache's layers.
 * Throws where an option is bad.
 *
 * @example
 * const rates = createDataCache<number>({ duration: '10m' })
 * await rates.put('EUR', 1.08)
 */
export function createDataCache<T = unknown>(
  options: DataCacheOptions<T> = {},
): StandaloneDataCache<T> {
  const checked = checkStandalone(options, '')
  const settings = settingsFrom(checked)
  const { databases = new Map(), sources = new Map() } = checked
  const now = steadyClock(checked.now)
  const observer = new DataObserver()
  const layers = new Layers(checked.layers ?? [memoryStore()], {
    now,
    report: observer.report,
    evicted: () => {},
    invalidatedRemotely: () => {},
  })
  const dependencies = dependenciesOver(layers, { databases, sources }, observer.report)
  const core = new Core(new Items(layers, dependencies, now, observer))
  return new View<T>(core, settings, async () => {
    if (core.items.isClosed) return
    core.close()
    await dependencies.close()
    await layers.close()
  })
}

/**
 * A view of an output cache's data. All views of one cache share their items, callbacks, events
 * and statistics, so a view holds nothing, and closing one closes them all. The layers stay open.
 */
export function openDataCache<T = unknown>(
  { layers, dependencies, now, report }: Shared,
  options: DataOptions<T> = {},
): StandaloneDataCache<T> {
  const settings = settingsFrom(checkCommon(options, ''))
  const core = cores.get(layers) ?? new Core(new Items(layers, dependencies, now, relay(report)))
  cores.set(layers, core)
  return new View<T>(core, settings, async () => core.close())
}

function relay(report: Report): DataObserver {
  const observer = new DataObserver()
  observer.on('error', report)
  return observer
}
