import { types } from 'node:util'
import { DEFAULT_REGION } from '../dependencies/options.js'
import { OutputCacheError } from '../errors.js'
import type { Listener } from '../observe/emitter.js'
import { callback, conflict, invalid, text } from '../options/check.js'
import { DATA_TAG, tagNames, userTag } from '../store/tags.js'
import { notStored, type Order } from './access/writer.js'
import type { Core } from './core.js'
import type { StandaloneDataCache } from './data-cache.js'
import { type Address, addressOf, ITEM_PREFIX, lockKey, regionTag } from './item/address.js'
import type { Packed, Stored } from './item/record.js'
import {
  callFrom,
  checkLock,
  type DataSettings,
  type Given,
  regionFrom,
  spelledOut,
  wholeNumber,
  withDefaults,
} from './options.js'
import type { DataCacheEvents, DataCacheStats, DataItem, LockedDataItem } from './types.js'
import type { Packer } from './value/packer.js'

/** Milliseconds until a lock lapses, unless the caller says. */
const LOCK_TIMEOUT = 30_000
/** Milliseconds for which a lock is made to last, so that it cannot lapse during its last write. */
const UNLOCK_MARGIN = 5000

/** The public face of the data cache: checks arguments, and applies one set of options. */
export class View<T> implements StandaloneDataCache<T> {
  readonly #core: Core
  readonly #settings: DataSettings
  readonly #packer: Packer<T>

  constructor(
    core: Core,
    settings: DataSettings,
    readonly close: () => Promise<void>,
  ) {
    this.#core = core
    this.#settings = settings
    this.#packer = settings.packer as Packer<T>
  }

  async get(key: string, options?: unknown): Promise<T | undefined> {
    return (await this.#core.reader.get(this.#address(key, options), this.#packer))?.value
  }

  async getItem(key: string, options?: unknown): Promise<DataItem<T> | undefined> {
    return this.#core.reader.get(this.#address(key, options), this.#packer)
  }

  async getIfNewer(
    key: string,
    version: number,
    options?: unknown,
  ): Promise<DataItem<T> | undefined> {
    const address = this.#address(key, options)
    return this.#core.reader.getIfNewer(address, wholeNumber(version, 'version'), this.#packer)
  }

  async has(key: string, options?: unknown): Promise<boolean> {
    return (await this.#core.reader.peek(this.#address(key, options))) !== undefined
  }

  async add(key: string, value: T, options?: unknown): Promise<boolean> {
    return this.#core.writer.add(this.#newItem(this.#order('item', key, options)), value)
  }

  async put(key: string, value: T, options?: unknown): Promise<boolean> {
    return this.#core.writer.put(this.#newItem(this.#order('item', key, options)), value)
  }

  async getOrAdd(key: string, factory: unknown, options?: unknown): Promise<T> {
    const order = this.#newItem(this.#order('item', key, options))
    const make = callback<(key: string) => T>()(factory, 'factory')
    const found = await this.#core.reader.get(order.address, this.#packer)
    if (found) return found.value
    const packed = await this.#core.factories.run(order, make, this.#settings.coalesceTimeout)
    return this.#packer.unpack(key, packed)
  }

  async update(key: string, change: unknown, options?: unknown): Promise<T | undefined> {
    const order = this.#order('update', key, options)
    const next = this.#changer(key, change)
    let packed: Packed | undefined
    const isWritten = await this.#core.writer.update(order, async (item) => {
      packed = item && (await next(item))
      return packed && { packed, given: order.given }
    })
    if (packed && !isWritten) throw notStored(order.address)
    return packed && this.#packer.unpack(key, packed)
  }

  async addOrUpdate(key: string, value: T, change: unknown, options?: unknown): Promise<T> {
    const order = this.#newItem(this.#order('update', key, options))
    const next = this.#changer(key, change)
    const first = await this.#packer.pack(key, value)
    let packed = first
    const isWritten = await this.#core.writer.update(order, async (item) => {
      packed = item ? await next(item) : first
      return { packed, given: item ? {} : order.given }
    })
    if (!isWritten) throw notStored(order.address)
    return this.#packer.unpack(key, packed)
  }

  async getAndLock(
    key: string,
    when?: unknown,
    options?: unknown,
  ): Promise<LockedDataItem<T> | undefined> {
    const { locks, reader, items } = this.#core
    const first = typeof when === 'object' ? when : when !== undefined && { timeout: when }
    const { region, timeout = LOCK_TIMEOUT } = checkLock({ ...first, ...spelledOut(options) }, '')
    if (timeout === 0) invalid('timeout', timeout, 'a duration above 0')
    const address = this.#address(key, region)
    const lock = await locks.acquire(lockKey(address), timeout)
    if (!lock) throw contended(`The item "${key}" is locked by another caller.`)
    let found: DataItem<T> | undefined
    try {
      const { item } = await reader.find(address, 'reload')
      found = item && (await reader.open(address, item, this.#packer))
      items.observer.read(address, found !== undefined)
      return found && { ...found, lock }
    } finally {
      if (!found) await locks.release(lockKey(address), lock).catch(items.observer.failed)
    }
  }

  async putAndUnlock(key: string, value: T, lock: unknown, options?: unknown): Promise<boolean> {
    const { locks, writer, items } = this.#core
    const order = this.#order('item', key, options)
    const name = lockKey(order.address)
    const token = tokenOf(lock)
    const packed = await this.#packer.pack(key, value)
    const isWritten = await writer.update(order, async (item) => {
      if (!(await locks.secure(name, token, UNLOCK_MARGIN))) {
        throw contended(`The lock on "${key}" has lapsed, or was never this one.`)
      }
      // An item that has ended under the lock stays ended: its expiry and tags went with it.
      return item && { packed, given: order.given }
    })
    await locks.release(name, token).catch(items.observer.failed)
    return isWritten
  }

  async unlock(key: string, lock: unknown, options?: unknown): Promise<boolean> {
    return this.#core.locks.release(lockKey(this.#address(key, options)), tokenOf(lock))
  }

  async expire(key: string, when?: unknown, options?: unknown): Promise<boolean> {
    const isOptions = typeof when === 'object' && when !== null && !types.isDate(when)
    const end = when !== undefined && { [types.isDate(when) ? 'expiresAt' : 'duration']: when }
    const all = { ...(isOptions ? when : end), ...spelledOut(options) }
    const order = this.#order('expiry', key, all)
    if (!order.given.lifetime && (all as { sliding?: unknown }).sliding !== undefined) {
      conflict('sliding', 'needs a "duration"')
    }
    const given: Given = { lifetime: order.given.lifetime ?? { length: 0, isSliding: false } }
    return this.#core.writer.update(
      order,
      async (item) => item && { packed: item.value.packed, given },
    )
  }

  async remove(key: string, options?: unknown): Promise<boolean> {
    return this.#core.writer.remove(this.#address(key, options))
  }

  async *entries(options?: unknown): AsyncIterableIterator<[string, T]> {
    yield* this.#core.reader.entries(regionFrom(options, this.#settings), this.#packer)
  }

  async clearRegion(options: unknown): Promise<void> {
    const region = regionFrom(options ?? invalid('region', options, 'a string'), this.#settings)
    await this.#core.writer.invalidate([regionTag(region)])
    this.#core.items.observer.emit('clear', { region })
  }

  async clear(options?: unknown): Promise<void> {
    const region = regionFrom(options, this.#settings)
    const isNamed = (spelledOut(options) as { region?: string }).region !== undefined
    if (isNamed || region !== DEFAULT_REGION) return this.clearRegion(region)
    await this.#core.writer.invalidate([DATA_TAG])
    this.#core.items.observer.emit('clear', { region: undefined })
  }

  async invalidateTags(tags: unknown): Promise<void> {
    await this.#core.writer.invalidate(tagNames(tags).map(userTag))
  }

  on<Name extends keyof DataCacheEvents>(
    event: Name,
    listener: Listener<DataCacheEvents[Name]>,
  ): this {
    this.#core.items.observer.on(event, listener)
    return this
  }

  off<Name extends keyof DataCacheEvents>(
    event: Name,
    listener: Listener<DataCacheEvents[Name]>,
  ): this {
    this.#core.items.observer.off(event, listener)
    return this
  }

  stats(): DataCacheStats {
    const { observer, layers } = this.#core.items
    return observer.stats(layers.stats(ITEM_PREFIX))
  }

  #address(key: unknown, options: unknown): Address {
    return addressOf(regionFrom(options, this.#settings), text(key, 'key'))
  }

  #order(kind: 'expiry' | 'item' | 'update', key: unknown, options: unknown): Order {
    const { known } = this.#core.items.dependencies
    const { region, given, retries } = callFrom(kind, options, this.#settings, known)
    const address = addressOf(region, text(key, 'key'))
    return { address, given, retries, packer: this.#settings.packer }
  }

  #newItem(order: Order): Order {
    return { ...order, given: withDefaults(order.given, this.#settings) }
  }

  #changer(key: string, change: unknown): (item: Stored) => Promise<Packed> {
    const apply = callback<(value: T) => T | Promise<T>>()(change, 'change')
    const packer = this.#packer
    return async ({ value }) =>
      packer.pack(key, await apply(await packer.unpack(key, value.packed)))
  }
}

function tokenOf(lock: unknown): string {
  return text(typeof lock === 'object' ? (lock as { lock?: unknown } | null)?.lock : lock, 'lock')
}

function contended(message: string): OutputCacheError {
  return new OutputCacheError('ERR_OUTPUT_CACHE_CONTENDED', message)
}
