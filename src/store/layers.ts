import { fault, type Report } from '../errors.js'
import { all, andThen, attempt, isPromise, type MaybePromise } from '../maybe-promise.js'
import { InvalidationLog } from './invalidation-log.js'
import { KeyWatch } from './key-watch.js'
import { Layer, type LayerStats, type StoreCallListener } from './layer.js'
import { type Mark, Offline, type Storage } from './offline.js'
import type { Codec, Item, Store, Subscriber, Subscription, WriteRefusal } from './store.js'
import { ROOT_TAGS } from './tags.js'

export interface LayersHost {
  now(): number
  report: Report
  evicted(layer: string, key: string, bytes: number): void
  /** This process is invalidating these tags. `delivery` ends when every layer has answered. */
  invalidating?(delivery: MaybePromise<unknown>, tags: readonly string[], soft: boolean): void
  /** Another process has invalidated these tags. */
  invalidatedRemotely(tags: readonly string[], soft: boolean): void
}

/** Hears what happens to the items of a stack, in this process and in others. It must not throw. */
export interface LayersListener {
  invalidated(tags: readonly string[]): void
  /** Another process has written or deleted the key. */
  changed(key: string): void
  /** The farthest layer has evicted the key. It is in the middle of a write. */
  evicted(key: string): void
  /** Messages from other processes may have been lost. */
  reset(): void
}

export type { Mark }

/** The share of a sliding lifetime by which the shared layers may lag behind a copy in use. */
export const SLIDING_SLACK = 0.1

/** The log only has to outlast the renders under way. */
const LOG_BYTES = 2 * 1024 * 1024

/** The stores of one cache, nearest first, used as one. The farthest has the last word. */
export class Layers implements Storage {
  /** The farthest layer. */
  readonly base: Layer
  private readonly outages: Offline
  private readonly layers: readonly Layer[]
  /** The layers of this process that hold copies of a lower layer's items. */
  private readonly local: readonly Layer[]
  private readonly subscriptions: Subscription[] = []
  private readonly listeners = new Set<LayersListener>()
  private readonly log = new InvalidationLog()
  private readonly watch = new KeyWatch()
  /** For a sliding item that is served from a copy: its expiry in the shared layers. */
  private readonly sharedExpiries = new WeakMap<Item, number>()
  /** Requests have gone offline, and the farthest layer has answered no read since. */
  private isOut = false

  constructor(
    stores: readonly Store[],
    private readonly host: LayersHost,
  ) {
    this.layers = stores.map((store) => new Layer(store.claim?.() ?? store))
    this.base = this.layers.at(-1) as Layer
    this.local = this.layers.filter((layer) => !layer.store.shared && layer !== this.base)
    this.outages = new Offline(this.local[0], host.now)
    // A store reports the start of an outage, which no request may be there to notice.
    const report: Report = (error) => {
      if (!this.isAvailable()) this.outages.discard()
      if (!this.isAvailable() || !this.isLive()) this.outages.unsyncedSince ??= host.now()
      host.report(error)
    }
    for (const { store, counts } of this.layers) {
      const evicted = (key: string, bytes: number): void => {
        counts.evictions++
        host.evicted(store.name, key, bytes)
        if (store === this.base.store) for (const listener of this.listeners) listener.evicted(key)
      }
      store.open({ now: host.now, report, evicted })
      const subscription = this.local.length > 0 && store.subscribe?.(this.subscriber())
      if (subscription) this.subscriptions.push(subscription)
    }
  }

  /** Returns its undoing. */
  listen(listener: LayersListener): () => void {
    this.listeners.add(listener)
    const subscription =
      this.subscriptions.length === 0 && this.base.store.subscribe?.(this.subscriber())
    if (subscription) this.subscriptions.push(subscription)
    return () => this.listeners.delete(listener)
  }

  timeCalls(listener: StoreCallListener): void {
    for (const layer of this.layers) layer.callListeners.push(listener)
  }

  /** Reads nearest first, and fills the layers above the one that had the item. */
  get<T>(key: string, codec: Codec<T>): MaybePromise<Item<T> | undefined> {
    return this.read(key, codec, this.nearestTrusted())
  }

  /** What a request uses where a shared layer has failed it. See `Offline.storage`. */
  whileOffline(duration: number | undefined): Storage | undefined {
    if (!this.base.store.shared) return undefined
    // A store that is available has failed only in part, so its next answer says nothing new.
    this.isOut ||= this.layers.some(({ store }) => store.shared && !store.isAvailable?.())
    return this.outages.storage(duration)
  }

  /**
   * Whether a layer has been out of reach for `duration` milliseconds, if one is given. Where Redis
   * has frozen, `get` may still give copies: it trusts them for `maxSilence`.
   */
  hasBeenOutFor(duration: number | undefined): boolean {
    const since = this.outages.unsyncedSince
    if (since === undefined || duration === undefined) return false
    return this.host.now() >= since + duration && !this.isAvailable()
  }

  /** Reads past this process's copies. */
  reload<T>(key: string, codec: Codec<T>): MaybePromise<Item<T> | undefined> {
    this.forget(key)
    return this.get(key, codec)
  }

  /** Whether a layer of this process holds items, so that a later read gives the same object. */
  get keepsObjects(): boolean {
    return !this.layers[0]?.store.shared
  }

  /** Where this process's own order of invalidations stands. */
  get position(): number {
    return this.log.position
  }

  /** Whether the invalidations of other processes, if there are any, enter that order. */
  get hearsOthers(): boolean {
    return !this.base.store.shared || this.subscriptions.length > 0
  }

  /** Whether this process has heard of an invalidation of any of `tags` after `position`. */
  invalidatedSince(position: number, tags: readonly string[]): 'hard' | 'soft' | undefined {
    const invalidation = this.log.since(position, tags)
    return typeof invalidation === 'number' ? 'soft' : invalidation
  }

  mark(ago?: number): MaybePromise<Mark> {
    return this.each(this.layers, (store) => store.mark(ago))
  }

  /** Writes farthest first. Returns the version. */
  set<T>(
    key: string,
    item: Item<T>,
    codec: Codec<T>,
    mark: Mark,
    ifVersion?: number | null,
  ): MaybePromise<number | WriteRefusal> {
    const write = (
      layer: Layer,
      each: Item<T>,
      condition?: number | null,
    ): MaybePromise<number | WriteRefusal> => {
      const conditions = { since: mark[this.layers.indexOf(layer)], ifVersion: condition }
      return andThen(
        layer.call((store) => store.set(key, each, codec, conditions)),
        (result) => {
          if (typeof result === 'number') layer.counts.writes++
          return result
        },
      )
    }
    if (this.layers.length === 1) return write(this.base, item, ifVersion)

    return this.change(
      key,
      () => write(this.base, item, ifVersion),
      (result, wasOvertaken) => {
        if (typeof result !== 'number' || wasOvertaken) return undefined
        const above = this.layers.slice(this.nearestTrusted(), -1)
        return all(above.map((layer) => write(layer, { ...item, version: result })))
      },
    )
  }

  /** Moves an item's expiry. While copies serve it, the shared layers may lag by `slack` milliseconds. */
  touch(key: string, item: Item, expiresAt: number, slack: number): MaybePromise<unknown> {
    const sharedExpiry = this.sharedExpiries.get(item) ?? item.expiresAt
    const isDue = this.local.length === 0 || expiresAt - sharedExpiry > slack
    if (this.local.length > 0) this.sharedExpiries.set(item, isDue ? expiresAt : sharedExpiry)
    const layers = isDue || !this.base.store.shared ? this.layers : this.local
    return this.each(layers, (store) => store.touch(key, item.version, expiresAt))
  }

  /** Whether the farthest layer had the item. */
  delete(key: string, ifVersion?: number): MaybePromise<boolean> {
    const remove = (store: Store): MaybePromise<boolean> => store.delete(key, ifVersion)
    this.forget(key)
    return this.change(
      key,
      () => this.base.call(remove),
      () => this.each(this.layers.slice(this.local.length, -1), remove),
    )
  }

  invalidate(tags: readonly string[], soft: boolean): MaybePromise<unknown> {
    this.record(tags, soft)
    const delivery = this.each(this.layers, (store) => store.invalidate(tags, soft))
    this.host.invalidating?.(delivery, tags, soft)
    return delivery
  }

  /** `entries` counts the keys under `prefix`. */
  stats(prefix: string): LayerStats[] {
    return this.layers.map((layer) => layer.stats(prefix))
  }

  async close(): Promise<void> {
    await this.each(this.layers, (store) => store.close())
  }

  /** Copies are only as good as the news of what other processes have changed. */
  private nearestTrusted(): number {
    const { outages } = this
    if (!this.isLive()) {
      outages.unsyncedSince ??= this.host.now()
      return this.local.length
    }
    if (outages.unsyncedSince !== undefined && this.isAvailable()) outages.unsyncedSince = undefined
    return 0
  }

  private isLive(): boolean {
    for (const subscription of this.subscriptions) if (!subscription.isLive()) return false
    return true
  }

  isAvailable(): boolean {
    return this.layers.every(({ store }) => store.isAvailable?.() ?? true)
  }

  private read<T>(key: string, codec: Codec<T>, depth: number): MaybePromise<Item<T> | undefined> {
    const layer = this.layers[depth] as Layer
    const found = layer.get(key, codec)
    if (layer === this.base && this.isOut) return andThen(found, (item) => this.endOutage(item))
    if (layer === this.base || (found && !isPromise(found))) return found
    return andThen(found, (item) => item ?? this.fillFromBelow(key, codec, depth))
  }

  private endOutage<T>(answer: T): T {
    if (this.isOut) this.outages.discard()
    this.isOut = false
    return answer
  }

  private fillFromBelow<T>(
    key: string,
    codec: Codec<T>,
    depth: number,
  ): MaybePromise<Item<T> | undefined> {
    const layer = this.layers[depth] as Layer
    return andThen(
      layer.call((store) => store.mark()),
      (since) => {
        const hasChanged = this.watch.begin(key)
        const found = attempt(
          () => this.read(key, codec, depth + 1),
          (error) => {
            hasChanged()
            throw error
          },
        )
        return andThen(found, (item) => {
          if (hasChanged() || !item) return item
          const filled = layer.call((store) =>
            store.set(key, item, codec, { since, ifVersion: null }),
          )
          return andThen(filled, () => item)
        })
      },
    )
  }

  /** Changes a key in the farthest layer, drops the copies whatever came of it, then runs `after`. */
  private change<T>(
    key: string,
    work: () => MaybePromise<T>,
    after: (result: T, wasOvertaken: boolean) => MaybePromise<unknown>,
  ): MaybePromise<T> {
    const hasChanged = this.watch.begin(key)
    const finish = (): boolean => {
      const wasOvertaken = hasChanged()
      this.forget(key)
      return wasOvertaken
    }
    const changed = attempt(work, (error) => {
      finish()
      throw error
    })
    return andThen(changed, (result) => andThen(after(result, finish()), () => result))
  }

  private forget(key: string): void {
    this.watch.changed(key)
    this.inBackground((store) => store.delete(key))
  }

  private subscriber(): Subscriber {
    const invalidate = (tags: readonly string[], soft: boolean): void => {
      this.record(tags, soft)
      this.inBackground((store) => store.invalidate(tags, soft))
    }
    return {
      invalidated: (tags, soft) => {
        invalidate(tags, soft)
        this.host.invalidatedRemotely(tags, soft)
      },
      changed: (key) => {
        this.forget(key)
        for (const listener of this.listeners) listener.changed(key)
      },
      // Not recorded: the shared layer itself refuses a render that an unheard message outdates.
      reset: () => {
        this.outages.unsyncedSince = undefined
        this.inBackground((store) => store.invalidate(ROOT_TAGS, false))
        for (const listener of this.listeners) listener.reset()
      },
    }
  }

  private record(tags: readonly string[], soft: boolean): void {
    this.log.add(tags, soft, this.host.now())
    this.log.shrinkTo(LOG_BYTES)
    this.outages.invalidate(tags, soft)
    // Once the layers have it too.
    for (const listener of this.listeners) queueMicrotask(() => listener.invalidated(tags))
  }

  private inBackground(work: (store: Store) => MaybePromise<unknown>): void {
    attempt<unknown>(
      () => this.each(this.local, work),
      (error) => this.host.report(fault('ERR_OUTPUT_CACHE_STORE', 'A store', error)),
    )
  }

  /** Reaches every one of `layers`, even where one of them throws. */
  private each<T>(
    layers: readonly Layer[],
    work: (store: Store) => MaybePromise<T>,
  ): MaybePromise<T[]> {
    return all(
      layers.map((layer) => {
        try {
          return layer.call(work)
        } catch (error) {
          return Promise.reject(error)
        }
      }),
    )
  }
}
