import type { DependsOn } from '../dependencies/options.js'
import type { ChangeSource } from '../dependencies/source.js'
import type { OutputCacheError } from '../errors.js'
import type { Duration, List } from '../options/check.js'
import type { LayerStats } from '../store/layer.js'
import type { Priority, Store } from '../store/store.js'

/** Why a data item has gone, as `onRemoved` is told. `underused` is an eviction. */
export type RemovalReason = 'removed' | 'expired' | 'underused' | 'dependencyChanged'

/** Turns the values of a data cache into text or bytes, and back. */
export interface DataSerializer<T = unknown> {
  /** The form in which a value is stored. */
  serialize(value: T): string | Uint8Array
  /** Gets a string where `serialize` gave one, and otherwise a Buffer of its own. */
  deserialize(data: string | Buffer): T
}

/** The option that every call of the data cache takes. */
export interface RegionOptions {
  /** A separate space of keys. Default: the region given to `data()`, or else the unnamed one. */
  region?: string
}

/** How long a data item lives. */
export interface ExpiryOptions extends RegionOptions {
  /**
   * How long the item lives. In seconds, or text such as `'5m'`. Default: until it is removed or
   * evicted.
   */
  duration?: Duration
  /** When the item ends: a Date, milliseconds since the epoch, or a date as text. Default: none. */
  expiresAt?: Date | number | string
  /**
   * A read restarts `duration`. A duration here sets both. In seconds, or text such as `'5m'`.
   * Default: `false`.
   */
  sliding?: boolean | Duration
}

/** The options of a call that writes a data item. */
export interface DataItemOptions<T = unknown> extends ExpiryOptions {
  /** Eviction takes the lowest first. Default: `'normal'`. */
  priority?: Priority
  /** The item's tags for `invalidateTags`. Default: none. */
  tags?: List
  /** Files, other items and change sources that the item ends with. Default: none. */
  dependsOn?: DependsOn
  /** Called once, in this process, after the item has gone. Default: none. */
  onRemoved?(key: string, value: T, reason: RemovalReason): unknown
  /**
   * Supplies the next value while readers keep the old one. `undefined` lets the item go.
   * Default: none.
   */
  onUpdate?(
    key: string,
    value: T,
    reason: 'expired' | 'dependencyChanged',
  ): T | undefined | Promise<T | undefined>
}

/** The options of `update` and `addOrUpdate`. */
export interface DataUpdateOptions<T = unknown> extends DataItemOptions<T> {
  /** How often to start again after another write got in first. Default: 50. */
  retries?: number
}

/** The options of `getAndLock`. */
export interface DataLockOptions extends RegionOptions {
  /** When the lock lapses. In seconds, or text such as `'2s'`. Default: 30 seconds. */
  timeout?: Duration
}

/** The options of `cache.data()`. The item options among these are defaults for new items. */
export interface DataOptions<T = unknown>
  extends Pick<DataUpdateOptions, 'region' | 'duration' | 'sliding' | 'priority' | 'retries'> {
  /**
   * Turns values into bytes and back. Default: V8's, which keeps Dates, Buffers, Maps, Sets,
   * BigInts and cycles.
   */
  serializer?: DataSerializer<T>
  /** Values of more bytes than this are compressed; `false` for none. Default: 16 KiB. */
  compressAbove?: number | false
  /**
   * How long a running factory keeps others from starting. In seconds, or text such as `'2s'`.
   * Default: 10 seconds.
   */
  coalesceTimeout?: Duration
}

/** The options of `createDataCache`. */
export interface DataCacheOptions<T = unknown> extends DataOptions<T> {
  /** Stores, nearest first. Default: `[memoryStore()]`. */
  layers?: readonly Store[]
  /** Named change sources for `dependsOn.sql`. Default: none. */
  databases?: Record<string, ChangeSource>
  /** Named change sources for `dependsOn.custom`. Default: none. */
  sources?: Record<string, ChangeSource>
  /** The clock, in milliseconds since the epoch. Default: the system's. */
  now?: () => number
}

/** A value with its version and expiry. */
export interface DataItem<T> {
  /** The value, as a copy of its own. */
  value: T
  /** Grows with each write of the key. */
  version: number
  /** Milliseconds since the epoch, or `undefined` for an item that does not expire. */
  expiresAt: number | undefined
}

/** What `getAndLock` gives. */
export interface LockedDataItem<T> extends DataItem<T> {
  /** For `putAndUnlock` or `unlock`, in any process. */
  lock: string
}

/** The item that an event is about. */
export interface DataEvent {
  /** The item's key. */
  key: string
  /** The item's region, which is `''` for the unnamed one. */
  region: string
}

/** The events of this process's own calls. */
export interface DataCacheEvents {
  /** A read found its item. */
  hit: DataEvent
  /** A read found no item. */
  miss: DataEvent
  /** An item was written, with this `version`. `bytes` is the size of its stored value. */
  store: DataEvent & { version: number; bytes: number }
  /** A value was not stored: a dependency was missing or changed, or it had expired already. */
  refuse: DataEvent & { reason: 'dependency' | 'expired' }
  /** A call removed an item. */
  remove: DataEvent
  /** A region was cleared. `region` is `undefined` where all were. */
  clear: { region: string | undefined }
  /** A fault that no call rejected with. */
  error: OutputCacheError
}

/** What a data cache's `stats()` returns: the counts of this process. */
export interface DataCacheStats {
  /** Reads that found their item. */
  hits: number
  /** Reads that found none. */
  misses: number
  /** Items written. */
  stores: number
  /** Items that a call removed. */
  removals: number
  /** The number of `error` events. */
  errors: number
  /**
   * Each layer, nearest first. Pages use the same layers and count here too, except in `entries`.
   */
  layers: LayerStats[]
}
