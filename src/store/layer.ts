import { channel } from 'node:diagnostics_channel'
import { fault, type OutputCacheError } from '../errors.js'
import { isPromise, type MaybePromise } from '../maybe-promise.js'
import type { Codec, Item, Store, StoreUsage } from './store.js'

/** What the names of the package's diagnostics channels start with. */
export const CHANNEL_PREFIX = 'http-output-cache:'

const TIMED: ReadonlySet<unknown> = new Set<keyof Store>([
  'get',
  'mark',
  'set',
  'touch',
  'delete',
  'invalidate',
  'lease',
  'release',
])

/** A finished call of a store. */
export interface StoreCall {
  layer: string
  /** The name of the store's method. */
  operation: string
  /** Real milliseconds. */
  duration: number
  failed: boolean
}

/** It runs in the middle of the cache's work, so it must neither throw nor use the cache. */
export type StoreCallListener = (call: StoreCall) => void

/** The counts of one layer in this process, and what it holds where it can tell. */
export interface LayerStats extends Partial<StoreUsage> {
  /** The store's name, such as `memory` or `redis`. */
  name: string
  /** Whether the store is taking calls. */
  available: boolean
  /** Reads of the store that found an item. One request may make several reads. */
  hits: number
  /** Reads that found none. */
  misses: number
  /** Items written. */
  writes: number
  /** Calls of the store that failed. */
  errors: number
  /** Items dropped to make room. */
  evictions: number
}

/** One store in a stack: counts its calls, times them on demand, and gives its faults a code. */
export class Layer {
  readonly counts = { hits: 0, misses: 0, writes: 0, errors: 0, evictions: 0 }
  readonly callListeners: StoreCallListener[] = []
  private readonly channel = channel(`${CHANNEL_PREFIX}store-call`)
  private timedStore: Store | undefined

  constructor(readonly store: Store) {}

  get<T>(key: string, codec: Codec<T>): MaybePromise<Item<T> | undefined> {
    const found = this.call((store) => store.get(key, codec))
    return isPromise(found) ? found.then((item) => this.count(item)) : this.count(found)
  }

  call<T>(work: (store: Store) => MaybePromise<T>): MaybePromise<T> {
    try {
      const isObserved = this.callListeners.length > 0 || this.channel.hasSubscribers
      const result = work(isObserved ? this.timed() : this.store)
      return isPromise(result)
        ? result.then(undefined, (error) => Promise.reject(this.fault(error)))
        : result
    } catch (error) {
      throw this.fault(error)
    }
  }

  stats(prefix: string): LayerStats {
    const { store } = this
    return {
      name: store.name,
      available: store.isAvailable?.() ?? true,
      ...this.counts,
      ...store.usage?.(prefix),
    }
  }

  /** The store behind a stopwatch, which learns each operation's name without the caller's help. */
  private timed(): Store {
    // An empty target, since a proxy may not stand in for the methods of a frozen object.
    this.timedStore ??= new Proxy({} as Store, {
      get: (_, name: keyof Store) => {
        const member: unknown = this.store[name]
        if (typeof member !== 'function') return member
        if (!TIMED.has(name)) return member.bind(this.store)
        return (...args: unknown[]) => this.time(name, () => member.apply(this.store, args))
      },
    })
    return this.timedStore
  }

  private time(operation: string, work: () => MaybePromise<unknown>): MaybePromise<unknown> {
    const start = performance.now()
    const finish = (failed: boolean): void => {
      const duration = performance.now() - start
      const call: StoreCall = { layer: this.store.name, operation, duration, failed }
      for (const listener of this.callListeners) listener(call)
      // Later, so that a subscriber never runs between two steps of a write.
      if (this.channel.hasSubscribers) queueMicrotask(() => this.channel.publish(call))
    }
    try {
      const result = work()
      if (!isPromise(result)) finish(false)
      // Beside the caller's chain, so that being observed changes no order of events.
      else
        result.then(
          () => finish(false),
          () => finish(true),
        )
      return result
    } catch (error) {
      finish(true)
      throw error
    }
  }

  private count<T>(item: T | undefined): T | undefined {
    if (item) this.counts.hits++
    else this.counts.misses++
    return item
  }

  private fault(error: unknown): OutputCacheError {
    this.counts.errors++
    return fault('ERR_OUTPUT_CACHE_STORE', `The ${this.store.name} store`, error)
  }
}
