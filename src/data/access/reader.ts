import { attempt } from '../../maybe-promise.js'
import { SLIDING_SLACK } from '../../store/layers.js'
import { type Address, addressOf, regionPrefix } from '../item/address.js'
import type { Found, Items } from '../item/items.js'
import { expiryOf, type Stored } from '../item/record.js'
import type { DataItem } from '../types.js'
import type { Packer } from '../value/packer.js'
import type { Watches } from '../watch/watches.js'

/** Items that `entries` asks for at once. */
const BATCH = 32

/** Reads outside atomic operations, where a fault is reported and is a miss. */
export class Reader {
  constructor(
    private readonly items: Items,
    private readonly watches: Watches,
  ) {}

  /** Like `Items.find`, after any callbacks that are due have been started. Throws. */
  async find(address: Address, how: 'get' | 'reload'): Promise<Found> {
    const { items, watches } = this
    const sweeping = watches.sweep()
    if (sweeping) await sweeping
    const found = await items.find(address, how)
    const watch = watches.of(address)
    if (!watch) return found
    if (found.item?.value.owner === watch.item.value.owner && items.now() < watch.due) return found
    await watch.check()
    return items.find(address, how)
  }

  /** Leaves no trace: no count, no event, no sliding. */
  async peek(address: Address): Promise<Stored | undefined> {
    try {
      const { item, version } = await this.find(address, 'get')
      // A file that is changed back must not revive it.
      if (!item && version !== null) await this.items.layers.delete(address.id, version)
      return item
    } catch (error) {
      return this.items.observer.failed(error)
    }
  }

  async get<T>(address: Address, packer: Packer<T>): Promise<DataItem<T> | undefined> {
    const item = await this.peek(address)
    const found = item && (await this.open(address, item, packer).catch(this.items.observer.failed))
    this.items.observer.read(address, found !== undefined)
    return found
  }

  /** Only a newer item is deserialized, and restarts a sliding lifetime. */
  async getIfNewer<T>(
    address: Address,
    version: number,
    packer: Packer<T>,
  ): Promise<DataItem<T> | undefined> {
    const { observer } = this.items
    const item = await this.peek(address)
    observer.read(address, item !== undefined)
    if (!item || item.version <= version) return undefined
    return this.open(address, item, packer).catch(observer.failed)
  }

  /** Deserializes an item and restarts its sliding lifetime. */
  async open<T>(address: Address, item: Stored, packer: Packer<T>): Promise<DataItem<T>> {
    const { layers, now, observer } = this.items
    const { packed, sliding, grace } = item.value
    const value = await packer.unpack(address.key, packed)
    let expiresAt = expiryOf(item)
    if (sliding > 0 && now() < expiresAt && expiresAt < now() + sliding) {
      expiresAt = now() + sliding
      const touch = (): unknown =>
        layers.touch(address.id, item, expiresAt + grace, sliding * SLIDING_SLACK)
      await attempt(touch, observer.failed)
    }
    const { version } = item
    return {
      value,
      version,
      expiresAt: Number.isFinite(expiresAt) ? now.toWall(expiresAt) : undefined,
    }
  }

  /** A list that a fault cut short would pass for the whole, so a store's fault is thrown. */
  async *entries<T>(region: string, packer: Packer<T>): AsyncIterableIterator<[string, T]> {
    const { layers, observer } = this.items
    this.items.checkOpen()
    const prefix = regionPrefix(region)
    const size = layers.base.store.shared ? BATCH : 1
    for await (const ids of inBatches(layers.base.store.keys(prefix), size)) {
      const addresses = ids.map((id) => addressOf(region, id.slice(prefix.length)))
      const found = await Promise.all(addresses.map((address) => this.find(address, 'get')))
      for (const [index, { key }] of addresses.entries()) {
        const packed = found[index]?.item?.value.packed
        const value = packed && (await packer.unpack(key, packed).catch(observer.failed))
        if (value !== undefined) yield [key, value]
      }
    }
  }
}

export async function* inBatches(
  keys: Iterable<string> | AsyncIterable<string>,
  size: number,
): AsyncIterable<string[]> {
  const batch: string[] = []
  for await (const key of keys) if (batch.push(key) === size) yield batch.splice(0)
  yield batch
}
