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

export interface ClearOptions {
  /** Invalidates once more after this long, for a database replica that lags. Default: no repeat. */
  repeatAfter?: Duration
}

export interface InvalidateOptions extends ClearOptions {
  /** Marks the entries stale instead of removing them. Default: `false`. */
  soft?: boolean
}

export interface InvalidatePathOptions extends InvalidateOptions {
  /** Only the pages of this host, on any scheme and port. Default: every host. */
  host?: string
}

/** `Profile` is the names of its profiles. */
export interface OutputCache<Profile extends string = string> {
  invalidateTags(tags: List, options?: InvalidateOptions): Promise<void>
  /** Every variant of a path; with a trailing `/*` its subtree; with a query that one URL. */
  invalidatePath(path: string, options?: InvalidatePathOptions): Promise<void>
  /** Removes every page and fragment. Data items stay. */
  clear(): Promise<void>
  clear(options?: ClearOptions): Promise<void>
  /** A typed view of the data items in this cache's layers. */
  data<T = unknown>(options?: DataOptions<T>): DataCache<T>
  stats(): OutputCacheStats
  on<Name extends keyof OutputCacheEvents>(
    event: Name,
    listener: Listener<OutputCacheEvents[Name]>,
  ): this
  off<Name extends keyof OutputCacheEvents>(
    event: Name,
    listener: Listener<OutputCacheEvents[Name]>,
  ): this
  /** Replaces all profiles, for running routes too. A bad set throws and leaves the old in force. */
  setProfiles(profiles: Record<Profile, PolicyOptions>): void
  /** Releases what the cache holds. Later requests go around it. */
  close(): Promise<void>
}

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
    async close() {
      if (services.closed) return
      services.closed = true
      services.identities.close()
      await services.renders.close()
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
