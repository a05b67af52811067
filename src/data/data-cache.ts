import type { Listener } from '../observe/emitter.js'
import type { Duration, List } from '../options/check.js'
import type {
  DataCacheEvents,
  DataCacheStats,
  DataItem,
  DataItemOptions,
  DataLockOptions,
  DataUpdateOptions,
  ExpiryOptions,
  LockedDataItem,
  RegionOptions,
} from './types.js'

/**
 * A cache of values by key. Each read gives a copy. A string in place of a method's options is a
 * region.
 */
export interface DataCache<T = unknown> {
  /**
   * The value, or `undefined` on a miss. It restarts a sliding lifetime.
   *
   * @example
   * const product = await products.get('42')
   */
  get(key: string, options?: RegionOptions | string): Promise<T | undefined>
  /**
   * The value with its version and expiry, or `undefined` on a miss.
   *
   * @example
   * const item = await products.getItem('42')
   * console.log(item?.value, item?.version)
   */
  getItem(key: string, options?: RegionOptions | string): Promise<DataItem<T> | undefined>
  /**
   * The item if it was written after `version`, and otherwise `undefined`.
   *
   * @example
   * const seen = await products.getItem('42')
   * const newer = await products.getIfNewer('42', seen?.version ?? 0)
   */
  getIfNewer(
    key: string,
    version: number,
    options?: RegionOptions | string,
  ): Promise<DataItem<T> | undefined>
  /**
   * Whether there is an item. It does not restart a sliding lifetime.
   *
   * @example
   * if (await products.has('42')) console.log('cached')
   */
  has(key: string, options?: RegionOptions | string): Promise<boolean>
  /**
   * Stores an item unless the key has one. `false` where it has, or where a parent is missing.
   *
   * @example
   * const isFirst = await counters.add('visits', 0, { duration: '1h' })
   */
  add(key: string, value: T, options?: DataItemOptions<T> | string): Promise<boolean>
  /**
   * Stores an item, replacing any earlier one and its options. `false` where a parent is missing.
   *
   * @example
   * await products.put('42', { stock: 3 }, { duration: '5m', tags: ['products'] })
   */
  put(key: string, value: T, options?: DataItemOptions<T> | string): Promise<boolean>
  /**
   * The value, which on a miss `factory` makes and the cache stores. Concurrent callers, in all
   * processes, share one run of `factory`.
   *
   * @example
   * const product = await products.getOrAdd('42', loadProduct, { duration: '5m' })
   */
  getOrAdd(
    key: string,
    factory: (key: string) => T | Promise<T>,
    options?: DataItemOptions<T> | string,
  ): Promise<T>
  /**
   * Replaces a value by what `change` makes of it. Atomic across processes, so `change` may run
   * more than once. The item keeps the options that are not given. Resolves to the new value, or to
   * `undefined` for a missing key.
   *
   * @example
   * await products.update('42', (product) => ({ ...product, stock: product.stock - 1 }))
   */
  update(
    key: string,
    change: (value: T) => T | Promise<T>,
    options?: DataUpdateOptions<T> | string,
  ): Promise<T | undefined>
  /**
   * As `update`, but adds `value` with these options for a missing key. Rejects if it cannot.
   *
   * @example
   * const visits = await counters.addOrUpdate('visits', 1, (count) => count + 1)
   */
  addOrUpdate(
    key: string,
    value: T,
    change: (value: T) => T | Promise<T>,
    options?: DataUpdateOptions<T> | string,
  ): Promise<T>
  /**
   * Reads an item and takes its lock, which keeps out other callers of `getAndLock`. `undefined`
   * for a missing key. Rejects while another holds the lock.
   *
   * @example
   * const item = await products.getAndLock('42', { timeout: '10s' })
   * if (item) await products.putAndUnlock('42', { stock: item.value.stock - 1 }, item.lock)
   */
  getAndLock(key: string, options?: DataLockOptions): Promise<LockedDataItem<T> | undefined>
  /**
   * Reads an item and takes its lock, which lapses after `timeout`: seconds, or text such as
   * `'10s'`. `undefined` for a missing key. Rejects while another holds the lock.
   *
   * @example
   * const item = await products.getAndLock('42', '10s')
   */
  getAndLock(
    key: string,
    timeout: Duration,
    options?: RegionOptions | string,
  ): Promise<LockedDataItem<T> | undefined>
  /**
   * Writes a locked item and releases its lock. The item keeps the options that are not given.
   * `false` where the item was refused or has ended under the lock. Rejects if the lock has lapsed.
   *
   * @example
   * const item = await products.getAndLock('42')
   * if (item) await products.putAndUnlock('42', { stock: item.value.stock - 1 }, item.lock)
   */
  putAndUnlock(
    key: string,
    value: T,
    lock: string | LockedDataItem<T>,
    options?: DataItemOptions<T> | string,
  ): Promise<boolean>
  /**
   * Releases a lock without writing. Resolves to whether the lock was still held.
   *
   * @example
   * const item = await products.getAndLock('42')
   * if (item) await products.unlock('42', item.lock)
   */
  unlock(
    key: string,
    lock: string | LockedDataItem<T>,
    options?: RegionOptions | string,
  ): Promise<boolean>
  /**
   * Gives the item a new lifetime, or with none ends it now. `false` for a missing key.
   *
   * @example
   * await products.expire('42', { duration: '10m', sliding: true })
   */
  expire(key: string, options?: ExpiryOptions): Promise<boolean>
  /**
   * Ends the item at a Date, or after a duration: seconds, or text such as `'5m'`. `false` for a
   * missing key.
   *
   * @example
   * await products.expire('42', '5m')
   */
  expire(key: string, when: Duration | Date, options?: ExpiryOptions | string): Promise<boolean>
  /**
   * Removes an item. Resolves to whether there was one.
   *
   * @example
   * await products.remove('42')
   */
  remove(key: string, options?: RegionOptions | string): Promise<boolean>
  /**
   * The items of one region, in no order. Safe under change.
   *
   * @example
   * for await (const [key, product] of products.entries()) console.log(key, product.stock)
   */
  entries(options?: RegionOptions | string): AsyncIterableIterator<[key: string, value: T]>
  /**
   * Removes the items of one region.
   *
   * @example
   * await products.clearRegion('offers')
   */
  clearRegion(region: RegionOptions | string): Promise<void>
  /**
   * Removes the items of every region, unless one is named here or in `data()`. Pages stay.
   *
   * @example
   * await products.clear()
   */
  clear(options?: RegionOptions | string): Promise<void>
  /**
   * Ends the items, and any pages in the same layers, that carry one of the tags.
   *
   * @example
   * await products.invalidateTags(['products'])
   */
  invalidateTags(tags: List): Promise<void>
  /**
   * Adds a listener for the events of this process's own calls.
   *
   * @example
   * products.on('miss', ({ key }) => console.log('miss', key))
   */
  on<Name extends keyof DataCacheEvents>(
    event: Name,
    listener: Listener<DataCacheEvents[Name]>,
  ): this
  /**
   * Removes a listener that `on` added.
   *
   * @example
   * const listener = () => console.log('miss')
   * products.on('miss', listener)
   * products.off('miss', listener)
   */
  off<Name extends keyof DataCacheEvents>(
    event: Name,
    listener: Listener<DataCacheEvents[Name]>,
  ): this
  /**
   * The counts of this process.
   *
   * @example
   * const { hits, misses } = products.stats()
   */
  stats(): DataCacheStats
}

/** What `createDataCache` returns: a data cache that owns its layers. */
export interface StandaloneDataCache<T = unknown> extends DataCache<T> {
  /**
   * Releases what the cache holds. Later reads miss, and later writes reject.
   *
   * @example
   * const data = createDataCache()
   * await data.close()
   */
  close(): Promise<void>
}
