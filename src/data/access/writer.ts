import { OutputCacheError } from '../../errors.js'
import type { Address } from '../item/address.js'
import type { Items, Write } from '../item/items.js'
import type { Packed, Stored } from '../item/record.js'
import { hasCallbacks, PLAIN, revise, termsOf } from '../item/terms.js'
import type { Given } from '../options.js'
import type { Packer } from '../value/packer.js'
import type { Watches } from '../watch/watches.js'
import { AGAIN, retry, retryFairly } from './contention.js'
import { KeyQueue } from './key-queue.js'
import type { Locks } from './locks.js'
import type { Reader } from './reader.js'

/** One call that writes. */
export interface Order {
  readonly address: Address
  readonly given: Given
  readonly retries: number
  readonly packer: Packer<unknown>
}

/** The next value of an item, and the options that it does not keep. `undefined` writes nothing. */
export type Change = (
  item: Stored | undefined,
) => Promise<{ packed: Packed; given: Given } | undefined>

/** Every way to change an item. A fault rejects. */
export class Writer {
  /** Two queues, because an update's function may itself `put` or `remove` its key. */
  private readonly writes = new KeyQueue()
  private readonly updates = new KeyQueue()

  constructor(
    readonly items: Items,
    readonly locks: Locks,
    private readonly watches: Watches,
    private readonly reader: Reader,
  ) {}

  add(order: Order, value: unknown): Promise<boolean> {
    return this.inOrder(order, value, (packed) =>
      this.attempt(order, async (item) => (item ? undefined : { packed, given: order.given })),
    )
  }

  put(order: Order, value: unknown): Promise<boolean> {
    const { items } = this
    const { address, given } = order
    return this.inOrder(order, value, async (packed) => {
      await this.catchUp(address)
      const mark = await items.mark()
      const stamps = await items.dependencies.stamp(given.dependencies ?? [])
      const terms = stamps && revise(PLAIN, given, stamps, items.now)
      if (!terms || terms.expiresAt <= items.now()) {
        // The caller has said that the earlier value is out of date.
        await this.delete(address)
        items.observer.refused(address, terms ? 'expired' : 'dependency')
        return false
      }
      return (await this.commit(order, { packed, terms, mark }, true)) === 'stored' || AGAIN
    })
  }

  /** Whether a value was written. No other write comes between `change`'s item and its result. */
  update(order: Order, change: Change): Promise<boolean> {
    const { address, retries } = order
    return this.updates.run(address.id, () =>
      retryFairly(this, address, retries, () => this.attempt(order, change)),
    )
  }

  remove(address: Address): Promise<boolean> {
    return this.writes.run(address.id, async () => {
      const { item } = await this.reader.find(address, 'get')
      await this.watches.of(address)?.check()
      return (await this.delete(address, item !== undefined)) && item !== undefined
    })
  }

  /** Ends all items with these tags. */
  async invalidate(tags: readonly string[]): Promise<void> {
    this.items.checkOpen()
    await this.watches.sweep()
    if (tags.length > 0) await this.items.layers.invalidate(tags, false)
    await this.watches.invalidated(tags)
  }

  /** One write, and all that follows from it. A factory's is no change: it only fills a gap. */
  async commit(
    { address, given, packer }: Omit<Order, 'retries'>,
    write: Write,
    isChange: boolean,
  ): Promise<'stored' | 'conflict' | 'invalidated'> {
    const { items, watches } = this
    const written = await items.write(address, write).catch(async (error) => {
      // It may have taken the earlier value with it, or have been carried out after all.
      if (isChange && !items.isClosed) await items.outdate(address)
      watches.changed(address.id)
      throw error
    })
    if (typeof written === 'string') return written
    if (isChange) await items.outdate(address)
    if (hasCallbacks(given)) await watches.add(address, written, given, packer)
    await watches.changed(address.id)
    return 'stored'
  }

  /** Takes the value as it is now, and its place among the writes of its key. */
  private inOrder(
    { address, retries, packer }: Order,
    value: unknown,
    attempt: (packed: Packed) => Promise<boolean | typeof AGAIN>,
  ): Promise<boolean> {
    const packing = packer.pack(address.key, value)
    // Its rejection is passed on in its turn.
    packing.catch(() => undefined)
    return this.writes.run(address.id, async () => {
      const packed = await packing
      return retry(address, retries, () => attempt(packed))
    })
  }

  private async attempt(order: Order, change: Change): Promise<boolean | typeof AGAIN> {
    const { items } = this
    const { address } = order
    const [mark, { item, version }] = await Promise.all([
      items.mark(),
      this.reader.find(address, 'reload'),
    ])
    const stampAgain = await items.stampAround(order.given.dependencies)
    const next = await change(item)
    if (!next) return false
    const { packed, given } = next
    const stamps = given.dependencies ? await stampAgain() : []
    if (!stamps) {
      if (await items.dependencies.stamp(given.dependencies ?? [])) return AGAIN
      items.observer.refused(address, 'dependency')
      return false
    }
    const now = items.now()
    const terms = revise(item ? termsOf(item, now) : PLAIN, given, stamps, items.now, now)
    if (!item && terms.expiresAt <= now) {
      items.observer.refused(address, 'expired')
      return false
    }
    if (item && terms.expiresAt + terms.grace <= now) return this.expire(address, item)
    const write = { packed, terms, mark, over: version }
    return (await this.commit({ ...order, given }, write, true)) === 'stored' || AGAIN
  }

  private async expire(address: Address, { version }: Stored): Promise<true | typeof AGAIN> {
    if (!(await this.items.layers.delete(address.id, version))) return AGAIN
    await this.watches.of(address)?.end('expired')
    await this.items.outdate(address)
    await this.watches.changed(address.id)
    return true
  }

  private async delete(address: Address, isLive = true): Promise<boolean> {
    const { items, watches } = this
    try {
      const wasThere = await items.layers.delete(address.id)
      if (wasThere && isLive) items.observer.removed(address)
      await watches.of(address)?.end('removed')
      return wasThere
    } finally {
      await items.outdate(address)
      await watches.changed(address.id)
    }
  }

  /** An item that has gone unnoticed must not be taken for one that this write removes. */
  private async catchUp(address: Address): Promise<void> {
    await this.watches.sweep()
    await this.watches.of(address)?.check()
  }
}

export function notStored({ key }: Address): OutputCacheError {
  return new OutputCacheError(
    'ERR_OUTPUT_CACHE_DEPENDENCY',
    `The item "${key}" was not stored: a dependency is missing, or it has expired already.`,
  )
}
