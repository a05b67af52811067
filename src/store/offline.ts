import { andThen, type MaybePromise } from '../maybe-promise.js'
import { Layer } from './layer.js'
import { memoryStore } from './memory.js'
import type { Codec, Item, WriteRefusal } from './store.js'

/** What a cache without a memory layer may hold during an outage. */
const OWN_BYTES = 32 * 1024 * 1024

/** A moment in each layer's order of invalidations. */
export type Mark = readonly unknown[]

/** Where items are read and written: the stack of layers, or memory alone during an outage. */
export interface Storage {
  /** Absent for the stack of layers. */
  readonly offline?: 'kept' | 'shared'
  get<T>(key: string, codec: Codec<T>): MaybePromise<Item<T> | undefined>
  mark(ago?: number): MaybePromise<Mark>
  set<T>(
    key: string,
    item: Item<T>,
    codec: Codec<T>,
    mark: Mark,
  ): MaybePromise<number | WriteRefusal>
  touch(key: string, item: Item, expiresAt: number, slack: number): MaybePromise<unknown>
  delete(key: string, ifVersion?: number): MaybePromise<unknown>
}

/**
 * What one process holds while a shared layer is out of reach. Its items have keys of their own in
 * the memory layer, so that no ordinary read finds them.
 */
export class Offline {
  /** Since when the copies in memory may have missed an invalidation. */
  unsyncedSince: number | undefined
  /** A cache without a memory layer gets one for outages. */
  private own: Layer | undefined
  private outage = 0
  private lastVersion = 0

  constructor(
    private readonly copies: Layer | undefined,
    private readonly now: () => number,
  ) {}

  /** Leaves behind all that has been written so far. */
  discard(): void {
    this.outage++
    this.own = undefined
  }

  /** The memory layer of the stack hears of invalidations by itself. */
  invalidate(tags: readonly string[], soft: boolean): void {
    this.own?.store.invalidate(tags, soft)
  }

  /**
   * The storage of one request. It finds what is written from now on, which the request has waited
   * for. With a `duration` it also finds what was written, or was known to hold, within that time.
   */
  storage(duration: number | undefined): Storage {
    const { copies, now, lastVersion } = this
    const layer = copies ?? this.ownLayer()
    const prefix = `x${this.outage}:`
    const isRecent = (time: number): boolean => duration !== undefined && now() < time + duration
    return {
      offline: duration === undefined ? 'shared' : 'kept',
      get: (key, codec) =>
        andThen(layer.get(prefix + key, codec), (item) => {
          if (item) return item.version > lastVersion || isRecent(item.storedAt) ? item : undefined
          return isRecent(this.unsyncedSince ?? now()) ? copies?.get(key, codec) : undefined
        }),
      mark: () =>
        andThen(
          layer.call((store) => store.mark()),
          (mark) => [mark],
        ),
      set: (key, item, codec, [since]) =>
        layer.call((store) =>
          store.set(prefix + key, { ...item, version: ++this.lastVersion }, codec, { since }),
        ),
      touch: (key, item, expiresAt) =>
        layer.call((store) => store.touch(prefix + key, item.version, expiresAt)),
      delete: (key) =>
        layer.call((store) => andThen(store.delete(key), () => store.delete(prefix + key))),
    }
  }

  private ownLayer(): Layer {
    if (this.own) return this.own
    this.own = new Layer(memoryStore({ maxBytes: OWN_BYTES }))
    this.own.store.open({ now: this.now, report: () => {}, evicted: () => {} })
    return this.own
  }
}
