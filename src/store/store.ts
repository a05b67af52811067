import type { Report } from '../errors.js'
import type { MaybePromise } from '../maybe-promise.js'
import { type Check, conflict, invalid } from '../options/check.js'

/** Lowest first: the order of eviction. */
export const PRIORITIES = [
  'low',
  'belowNormal',
  'normal',
  'aboveNormal',
  'high',
  'notRemovable',
] as const

/**
 * The order of eviction: `low` goes first, then `belowNormal`, `normal`, `aboveNormal` and `high`.
 * `notRemovable` is never evicted.
 */
export type Priority = (typeof PRIORITIES)[number]

/** A stored value. Times are milliseconds on the clock of the cache that reads or writes it. */
export interface Item<T = unknown> {
  /** What the cache stored. Only its codec knows the form. */
  readonly value: T
  /** Invalidating any of these ends the item. */
  readonly tags: readonly string[]
  /** Eviction takes the lowest first. */
  readonly priority: Priority
  /** When it was stored. */
  readonly storedAt: number
  /** When it ends, or `Infinity` for an item that does not expire. */
  readonly expiresAt: number
  /** Grows with each write of a key. Writing 0 lets the store choose it. */
  readonly version: number
  /** When one of its tags was invalidated softly. */
  readonly staleAt: number | undefined
}

/** A store of objects keeps a value as it is and asks for its size; a store of bytes encodes it. */
export interface Codec<T> {
  /**
   * Bytes of memory that the value holds.
   *
   * @example
   * const bytes = key.length + codec.size(item.value)
   */
  size(value: T): number
  /**
   * The value as bytes, for a store outside the process.
   *
   * @example
   * const bytes = codec.encode(item.value)
   */
  encode(value: T): Buffer
  /**
   * `undefined` for a format version that this release does not know. Throws on garbage.
   *
   * @example
   * const value = codec.decode(await readFile(key))
   */
  decode(bytes: Buffer): T | undefined
}

/** What must hold for `set` to write. */
export interface WriteConditions {
  /** From `mark()`, taken before the value was computed. */
  readonly since: unknown
  /** Write only over this version; `null` writes only where there is no item. */
  readonly ifVersion?: number | null | undefined
}

/**
 * - `invalidated`: one of the item's tags was invalidated after the mark, or may have been.
 * - `conflict`: `ifVersion` did not hold.
 * - `full`: the item does not fit.
 */
export type WriteRefusal = 'invalidated' | 'conflict' | 'full'

/** What a store is given by the cache that uses it. */
export interface StoreHost {
  /**
   * The cache's clock in milliseconds, by which items expire.
   *
   * @example
   * const hasExpired = item.expiresAt <= storeHost.now()
   */
  now(): number
  /** For a fault that no caller is waiting for. */
  report: Report
  /**
   * Tells the cache that an item of so many bytes was dropped to make room.
   *
   * @example
   * storeHost.evicted(key, 2048)
   */
  evicted(key: string, bytes: number): void
}

/** How a shared store keeps the layers above it in step with other processes. */
export interface Subscriber {
  /**
   * Another process has invalidated these tags.
   *
   * @example
   * subscriber.invalidated(message.tags, message.soft)
   */
  invalidated(tags: readonly string[], soft: boolean): void
  /**
   * Another process has written or deleted this key.
   *
   * @example
   * subscriber.changed(key)
   */
  changed(key: string): void
  /**
   * Messages may have been lost. Called before the subscription counts as live again.
   *
   * @example
   * client.on('ready', () => subscriber.reset())
   */
  reset(): void
}

/** What `subscribe` returns. The layers above the store are trusted only while it is live. */
export interface Subscription {
  /** Whether every message up to a moment ago has arrived. Asked on each read, so it must be cheap. */
  isLive(): boolean
}

/**
 * - `acquired`: the caller holds the lease, anew or for longer.
 * - `held`: another holder has it.
 * - `waived`: its last holder has said that there is nothing to wait for.
 */
export type LeaseState = 'acquired' | 'held' | 'waived'

/** What a store holds now. */
export interface StoreUsage {
  /** The number of items of the kind that was asked for, such as pages. */
  entries: number
  /** Bytes that all its items take. */
  bytes: number
  /** Bytes that it may hold. */
  maxBytes: number
}

/** One layer of a cache. A method that fails throws or rejects; the cache decides what follows. */
export interface Store {
  /** Names the layer in statistics, events and errors. */
  readonly name: string
  /** Other processes see what is written here. */
  readonly shared: boolean

  /** For a store that serves one cache only: itself at first, then a twin for each further cache. */
  claim?(): Store
  /** Called once, before any read or write, when the cache is made. */
  open(host: StoreHost): void
  /** Releases what the store holds, when its cache is closed. */
  close(): MaybePromise<void>

  /** Never an item that has expired, or that carries a tag invalidated since its mark. */
  get<T>(key: string, codec: Codec<T>): MaybePromise<Item<T> | undefined>
  /**
   * The present moment in this store's order of invalidations. Opaque to the caller. A shared store
   * dates it back by `ago` real milliseconds if it can: the caller knows only its own process's past.
   */
  mark(ago?: number): MaybePromise<unknown>
  /** Returns the version written. An item that is `full` takes the key's earlier one with it. */
  set<T>(
    key: string,
    item: Item<T>,
    codec: Codec<T>,
    conditions: WriteConditions,
  ): MaybePromise<number | WriteRefusal>
  /** Moves the expiry of the item, if it still has that version. */
  touch(key: string, version: number, expiresAt: number): MaybePromise<boolean>
  /** Whether there was an item, of `ifVersion` where that is given. */
  delete(key: string, ifVersion?: number): MaybePromise<boolean>
  /**
   * Costs the same however many items carry the tags. It holds for every later call on this store,
   * also one made before it has resolved, and also if it rejects.
   */
  invalidate(tags: readonly string[], soft: boolean): MaybePromise<void>
  /** Each key once, safe under change. It may name keys that `get` no longer finds. */
  keys(prefix: string): Iterable<string> | AsyncIterable<string>

  /** What the store holds, where it can tell at once. `entries` counts the keys under `prefix`. */
  usage?(prefix: string): StoreUsage
  /** Whether it is taking calls, where that can change. */
  isAvailable?(): boolean

  /** Called at most once, after `open`, where there are layers above or others to tell. */
  subscribe?(subscriber: Subscriber): Subscription
  /** Takes or renews the right to compute `key`, for `duration` real milliseconds. */
  lease?(key: string, holder: string, duration: number): MaybePromise<LeaseState>
  /** Gives up a lease, if `holder` has it. It then reads as `waived` for `waiver` milliseconds. */
  release?(key: string, holder: string, waiver: number): MaybePromise<void>
}

const METHODS = ['open', 'close', 'get', 'mark', 'set', 'touch', 'delete', 'invalidate', 'keys']

export const stores: Check<Store[]> = (value, option) => {
  const isStore = (each: unknown): boolean =>
    METHODS.every((name) => typeof (each as Record<string, unknown>)?.[name] === 'function')
  if (!Array.isArray(value) || value.length === 0 || !value.every(isStore)) {
    invalid(option, value, 'an array of one or more stores, such as [memoryStore()]')
  }
  const layers = [...value] as Store[]
  if (layers.some((store, index) => !store.shared && layers[index - 1]?.shared)) {
    conflict(option, 'goes nearest first, so a store of this process cannot follow a shared one')
  }
  return layers
}
