import { type DataCache, type DataOptions, openDataCache } from './data/index.js'
import { dependenciesOver, lineageOf } from './data/item/parents.js'
import type { Listener } from './observe/emitter.js'
import type { OutputCacheEvents } from './observe/events.js'
import { Observer, type OutputCacheStats } from './observe/observer.js'
import type { Duration, List } from './options/check.js'
import { ADAPTER_API, AdapterApi } from './output/adapter-api.js'
import { Edge } from './output/cdn/edge.js'
import { Scopes } from './output/fragments/scopes.js'
import { Invalidation, remoteEvent } from './output/invalidation/invalidation.js'
import { PAGE_PREFIX } from './output/key/key.js'
import { keepTickShape } from './output/node/tick-shape.js'
import { RouteIdentities } from './output/request/route-identity.js'
import type { CacheServices } from './output/services.js'
import { type Settings, settingsFrom } from './output/settings.js'
import { Encoder } from './output/write/encoder.js'
import type { OutputCacheOptions, PolicyOptions } from './policy/options.js'
import { Layers } from './store/layers.js'
import { LocalHints } from './store/local-hints.js'
import { SingleFlight } from './store/single-flight.js'

/** The options of `clear`, which the other invalidations take too. */
export interface ClearOptions {
  /**
   * Invalidates once more after this long, for a database replica that lags. In seconds, or text
   * such as `'2s'`. Default: no repeat.
   */
  repeatAfter?: Duration
}

/** The options of `invalidateTags`. */
export interface InvalidateOptions extends ClearOptions {
  /** Marks the entries stale instead of removing them. Default: `false`. */
  soft?: boolean
}

/** The options of `invalidatePath`. */
export interface InvalidatePathOptions extends InvalidateOptions {
  /** Only the pages of this host, on any scheme and port. Default: every host. */
  host?: string
}

/**
 * What `createOutputCache` returns, and every adapter takes. `Profile` is the names of its
 * profiles.
 */
export interface OutputCache<Profile extends string = string> {
  /**
   * Removes the entries that have any of the tags. A string is split on `,` and `;`, so pass an
   * array for text that you do not control. It can reject while Redis is down, and does not reach a
   * copy that a browser holds.
   *
   * @example
   * await cache.invalidateTags([`product:${id}`])
   */
  invalidateTags(tags: List, options?: InvalidateOptions): Promise<void>
  /**
   * Removes every variant of a path. A last segment of `*` takes all below the path too, and a path
   * with a query takes that URL alone. Letter case, percent-encoding and a trailing slash do not
   * matter. It can reject while Redis is down.
   *
   * @example
   * await cache.invalidatePath('/products/42')
   * await cache.invalidatePath('/news/*', { soft: true })
   */
  invalidatePath(path: string, options?: InvalidatePathOptions): Promise<void>
  /**
   * Removes every page and fragment. Data items stay. It can reject while Redis is down.
   *
   * @example
   * await cache.clear()
   */
  clear(): Promise<void>
  /**
   * Removes every page and fragment, and with `repeatAfter` does so once more later.
   *
   * @example
   * await cache.clear({ repeatAfter: '2s' })
   */
  clear(options?: ClearOptions): Promise<void>
  /**
   * Opens the data cache on this cache's layers. All views of one cache share their items, events
   * and statistics.
   *
   * @example
   * const rates = cache.data<number>({ region: 'rates', duration: '10m' })
   * await rates.put('EUR', 1.08)
   */
  data<T = unknown>(options?: DataOptions<T>): DataCache<T>
  /**
   * The counts of this process, since the cache was made.
   *
   * @example
   * const { hits, misses, reasons } = cache.stats()
   */
  stats(): OutputCacheStats
  /**
   * Adds a listener. One that throws is reported as an `error` event, and breaks no request.
   *
   * @example
   * cache.on('bypass', ({ url, reason }) => console.log(url, reason))
   */
  on<Name extends keyof OutputCacheEvents>(
    event: Name,
    listener: Listener<OutputCacheEvents[Name]>,
  ): this
  /**
   * Removes a listener that `on` added.
   *
   * @example
   * const listener = () => console.log('hit')
   * cache.on('hit', listener)
   * cache.off('hit', listener)
   */
  off<Name extends keyof OutputCacheEvents>(
    event: Name,
    listener: Listener<OutputCacheEvents[Name]>,
  ): this
  /**
   * Replaces all profiles, for running routes too. A bad set throws and leaves the old in force.
   *
   * @example
   * cache.setProfiles(loadConfig('cache.json').profiles)
   */
  setProfiles(profiles: Record<Profile, PolicyOptions>): void
  /**
   * Waits until the pages whose responses have ended are stored or refused, for 2 seconds at most.
   * For a process that is frozen between requests. It never rejects, and the cache stays open.
   *
   * @example
   * await cache.settled() // the last step of a serverless handler
   */
  settled(): Promise<void>
  /**
   * Waits up to 2 seconds for finished pages to be stored, and as long for CDN purges, then
   * releases leases, connections and watchers. Later requests go around the cache.
   *
   * @example
   * server.close(() => cache.close())
   */
  close(): Promise<void>
}

/**
 * Makes a cache, which an adapter such as `expressCache` puts in front of routes. With no options
 * it keeps up to 128 MiB in memory. Throws where an option is bad.
 *
 * @example
 * const cache = createOutputCache({
 *   profiles: { product: { duration: '5m', varyByParam: ['id'] } },
 * })
 */
export function createOutputCache<Profile extends string = string>(
  options: OutputCacheOptions<Profile> = {},
): OutputCache<Profile> {
  keepTickShape()
  const services = assemble(settingsFrom(options))
  const { invalidation, observer, layers, settings, dependencies } = services
  const shared = { layers, dependencies, now: settings.now, report: observer.report }
  const cache: OutputCache<Profile> = {
    invalidateTags: (tags, options) => invalidation.tags(tags, options),
    invalidatePath: (path, options) => invalidation.path(path, options),
    clear(options?: unknown) {
      dependencies.releaseFiles()
      return invalidation.clear(options)
    },
    data: (options) => openDataCache(shared, options),
    stats: () => observer.stats(layers.stats(PAGE_PREFIX)),
    on(event, listener) {
      observer.on(event, listener)
      return cache
    },
    off(event, listener) {
      observer.off(event, listener)
      return cache
    },
    setProfiles: (profiles) => settings.profiles.replace(profiles),
    settled: () => services.renders.settled(),
    async close() {
      if (services.closed) return
      services.closed = true
      services.identities.close()
      await services.renders.close()
      services.encoder.close()
      await invalidation.close()
      await openDataCache(shared).close()
      await dependencies.close()
      await services.edge?.close()
      await layers.close()
    },
  }
  return Object.defineProperty(cache, ADAPTER_API, { value: new AdapterApi(services) })
}

function assemble(settings: Settings): CacheServices {
  const { now } = settings
  const observer = new Observer()
  let edge: Edge | undefined
  const layers = new Layers(settings.layers, {
    now,
    report: observer.report,
    invalidating: (delivery, tags, soft) => edge?.purges.after(delivery, tags, soft),
    invalidatedRemotely: (tags, soft) => {
      edge?.purges.heard(tags, soft)
      const event = remoteEvent(tags, soft)
      if (event) observer.invalidate(event)
    },
    evicted: (layer, key, bytes) => {
      if (key.startsWith(PAGE_PREFIX)) observer.evict(layer, bytes)
      else edge?.evicted(layer, key)
    },
  })
  const dependencies = dependenciesOver(layers, settings, observer.report)
  if (settings.cdn) {
    const host = { layers, dependencies, now, report: observer.report }
    edge = new Edge(settings.cdn, { ...host, lineageOf: (each) => lineageOf(layers, each) })
  }
  return {
    dependencies,
    edge,
    scopes: new Scopes(),
    settings,
    observer,
    layers,
    hints: new LocalHints(settings.layers, now),
    renders: new SingleFlight(layers.base),
    budget: { used: 0, unsent: 0, limit: settings.limits.captureBytes },
    encoder: new Encoder(),
    invalidation: new Invalidation(layers, observer),
    refreshes: new SingleFlight(),
    identities: new RouteIdentities(layers.base.store.shared),
    closed: false,
  }
}
