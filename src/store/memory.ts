import { count, type Duration, duration, object } from '../options/check.js'
import { type Evictable, EvictionOrder } from './eviction-order.js'
import { InvalidationLog } from './invalidation-log.js'
import type {
  Codec,
  Item,
  Store,
  StoreHost,
  StoreUsage,
  WriteConditions,
  WriteRefusal,
} from './store.js'

/** The options of `memoryStore`. */
export interface MemoryStoreOptions {
  /** Bytes held at most, counting keys, tags and bookkeeping. Default: 128 MiB. */
  maxBytes?: number
  /**
   * How long this layer keeps an item at most, whatever its lifetime. In seconds, or text such as
   * `'5m'`. Default: no limit.
   */
  maxDuration?: Duration
}

interface Slot extends Item, Evictable<Slot> {
  readonly key: string
  expiresAt: number
  staleAt: number | undefined
  /** The end of this layer's `maxDuration`. */
  readonly keepUntil: number
  /** The log position up to which its tags are known to stand. */
  checked: number
}

/** Measured on V8: a slot with its map entry, and a string with the pointer to it. */
const SLOT_BYTES = 280
const STRING_BYTES = 48
/** The share of `maxBytes` that the invalidation log may take. */
const LOG_SHARE = 1 / 16
/** Slots looked at on each write, so that dead ones go before live ones are evicted. */
const SWEEP_STEP = 4
/** Milliseconds between full sweeps that only a write without room asks for. */
const SWEEP_INTERVAL = 1000

/**
 * A layer in this process's memory, which evicts by priority when it is full. A cache with no
 * `layers` has one.
 *
 * @example
 * const cache = createOutputCache({ layers: [memoryStore({ maxBytes: 512 * 1024 * 1024 })] })
 */
export function memoryStore(options: MemoryStoreOptions = {}): Store {
  const checked = object({ maxBytes: count, maxDuration: duration })(options, '')
  const { maxBytes = 128 * 1024 * 1024, maxDuration = Number.POSITIVE_INFINITY } = checked
  return new MemoryStore(maxBytes, maxDuration)
}

class MemoryStore implements Store {
  readonly name: string = 'memory'
  readonly shared: boolean = false
  private readonly slots = new Map<string, Slot>()
  private readonly log = new InvalidationLog()
  private readonly order: EvictionOrder<Slot>
  private host: Pick<StoreHost, 'now' | 'evicted'> = {
    now: Date.now,
    evicted: () => {},
  }
  private cursor: Iterator<Slot> | undefined
  private swept = { position: 0, time: 0 }
  private slotBytes = 0
  private lastVersion = 0

  constructor(
    private readonly maxBytes: number,
    private readonly maxDuration: number,
  ) {
    this.order = new EvictionOrder(maxBytes)
  }

  /** A cache and a session store may be given the same instance, and each hears of evictions. */
  open(host: StoreHost): void {
    const earlier = this.host
    const evicted = (key: string, bytes: number): void => {
      earlier.evicted(key, bytes)
      host.evicted(key, bytes)
    }
    this.host = { now: host.now, evicted }
  }

  close(): void {
    for (const slot of this.slots.values()) this.drop(slot)
  }

  get<T>(key: string): Item<T> | undefined {
    const slot = this.find(key)
    if (slot) this.order.used(slot)
    return slot as Item<T> | undefined
  }

  mark(): number {
    return this.log.position
  }

  set<T>(
    key: string,
    item: Item<T>,
    codec: Codec<T>,
    { since, ifVersion }: WriteConditions,
  ): number | WriteRefusal {
    const earlier = this.find(key)
    if (ifVersion !== undefined && ifVersion !== (earlier?.version ?? null)) return 'conflict'
    if (this.log.since(since as number, item.tags) !== undefined) return 'invalidated'

    // The earlier value goes even if the new one does not fit: it is out of date either way.
    if (earlier) this.drop(earlier)
    const now = this.host.now()
    const slot: Slot = {
      key,
      value: item.value,
      tags: item.tags,
      priority: item.priority,
      storedAt: item.storedAt,
      expiresAt: item.expiresAt,
      version: item.version || this.lastVersion + 1,
      staleAt: item.staleAt,
      keepUntil: now + this.maxDuration,
      checked: this.log.position,
      bytes: item.tags.reduce(addString, addString(SLOT_BYTES, key)) + codec.size(item.value),
      queue: undefined,
      older: undefined,
      newer: undefined,
    }
    this.sweepSome(now)
    if (!this.hasRoomFor(slot, now)) return 'full'
    this.evictDownTo(this.maxBytes - slot.bytes, now)
    this.slots.set(key, slot)
    this.order.add(slot)
    this.slotBytes += slot.bytes
    this.lastVersion = Math.max(this.lastVersion, slot.version)
    return slot.version
  }

  touch(key: string, version: number, expiresAt: number): boolean {
    const slot = this.find(key)
    if (slot?.version !== version) return false
    slot.expiresAt = expiresAt
    return true
  }

  delete(key: string, ifVersion?: number): boolean {
    const slot = this.find(key)
    if (!slot || (ifVersion !== undefined && slot.version !== ifVersion)) return false
    this.drop(slot)
    return true
  }

  invalidate(tags: readonly string[], soft: boolean): void {
    const now = this.host.now()
    this.log.add(tags, soft, now)
    if (this.log.bytes > this.maxBytes * LOG_SHARE) {
      // Every slot catches up first, so that forgetting costs no live entry.
      this.sweepAll(now)
      this.log.shrinkTo((this.maxBytes * LOG_SHARE) / 2)
    }
    this.evictDownTo(this.maxBytes, now)
  }

  keys(prefix: string): string[] {
    return [...this.slots.keys()].filter((key) => key.startsWith(prefix))
  }

  usage(prefix: string): StoreUsage {
    this.sweepAll(this.host.now())
    let entries = 0
    for (const key of this.slots.keys()) if (key.startsWith(prefix)) entries++
    return {
      entries,
      bytes: this.slotBytes + this.log.bytes,
      maxBytes: this.maxBytes,
    }
  }

  private find(key: string): Slot | undefined {
    const slot = this.slots.get(key)
    return slot && this.survives(slot, this.host.now()) ? slot : undefined
  }

  /** Brings a slot up to date with the clock and the log, and drops it if it is dead. */
  private survives(slot: Slot, now: number): boolean {
    const invalidation = this.log.since(slot.checked, slot.tags)
    if (invalidation === 'hard' || now >= slot.expiresAt || now >= slot.keepUntil) {
      this.drop(slot)
      return false
    }
    slot.staleAt ??= invalidation
    slot.checked = this.log.position
    return true
  }

  private drop(slot: Slot): void {
    this.slots.delete(slot.key)
    this.order.remove(slot)
    this.slotBytes -= slot.bytes
  }

  private hasRoomFor(slot: Slot, now: number): boolean {
    const room = this.maxBytes - this.log.bytes - slot.bytes
    if (room < 0) return false
    if (this.slotBytes <= room || this.order.bytesAbove(slot.priority) <= room) return true
    const { position, time } = this.swept
    if (position !== this.log.position || Math.abs(now - time) >= SWEEP_INTERVAL) this.sweepAll(now)
    return this.order.bytesAbove(slot.priority) <= room
  }

  private evictDownTo(bytes: number, now: number): void {
    while (this.slotBytes + this.log.bytes > bytes) {
      const victim = this.order.victim()
      if (!victim) return
      if (!this.survives(victim, now)) continue
      this.drop(victim)
      this.host.evicted(victim.key, victim.bytes)
    }
  }

  private sweepSome(now: number): void {
    for (let step = 0; step < SWEEP_STEP; step++) {
      this.cursor ??= this.slots.values()
      const next = this.cursor.next()
      if (next.done) {
        this.cursor = undefined
        return
      }
      this.survives(next.value, now)
    }
  }

  private sweepAll(now: number): void {
    for (const slot of this.slots.values()) this.survives(slot, now)
    this.swept = { position: this.log.position, time: now }
  }
}

function addString(bytes: number, text: string): number {
  return bytes + STRING_BYTES + text.length
}
