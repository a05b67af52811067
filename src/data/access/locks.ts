import { randomUUID } from 'node:crypto'
import { OutputCacheError } from '../../errors.js'
import type { Codec, Item } from '../../store/store.js'
import { DATA_TAG } from '../../store/tags.js'
import type { Items } from '../item/items.js'

const tokenCodec: Codec<string> = {
  size: (token) => token.length,
  encode: (token) => Buffer.from(token),
  decode: (bytes) => bytes.toString(),
}

/** A lock is an item in the farthest layer that holds a random token, and lapses by expiring. */
export class Locks {
  constructor(private readonly items: Items) {}

  /** Returns the token, or `undefined` if another holds the lock. `length` is milliseconds. */
  async acquire(key: string, length: number): Promise<string | undefined> {
    const { layers, now } = this.items
    this.items.checkOpen()
    const since = await layers.base.call((store) => store.mark())
    const item: Item<string> = {
      value: randomUUID(),
      tags: [DATA_TAG],
      priority: 'notRemovable',
      storedAt: now(),
      expiresAt: now() + length,
      version: 0,
      staleAt: undefined,
    }
    const result = await layers.base.call((store) =>
      store.set(key, item, tokenCodec, { since, ifVersion: null }),
    )
    if (result === 'full') {
      throw new OutputCacheError('ERR_OUTPUT_CACHE_STORE', 'The store has no room for a lock.')
    }
    return typeof result === 'number' ? item.value : undefined
  }

  async isHeld(key: string): Promise<boolean> {
    return (await this.read(key)) !== undefined
  }

  /** Whether `token` holds the lock, which then lasts `length` milliseconds more at least. */
  async secure(key: string, token: string, length: number): Promise<boolean> {
    const lock = await this.read(key)
    if (lock?.value !== token) return false
    const until = Math.max(lock.expiresAt, this.items.now() + length)
    return this.items.layers.base.call((store) => store.touch(key, lock.version, until))
  }

  /** Whether `token` held the lock. */
  async release(key: string, token: string): Promise<boolean> {
    const lock = await this.read(key)
    if (lock?.value !== token) return false
    return this.items.layers.base.call((store) => store.delete(key, lock.version))
  }

  private async read(key: string): Promise<Item<string> | undefined> {
    this.items.checkOpen()
    return this.items.layers.base.call((store) => store.get(key, tokenCodec))
  }
}
