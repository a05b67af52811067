import { memoryStore } from './memory.js'
import type { Codec, Item, Store } from './store.js'

/** What the hints may take where the cache has no memory layer of its own. */
const OWN_BYTES = 16 * 1024 * 1024

interface Hint {
  readonly value: unknown
  readonly bytes: number
}

const hintCodec: Codec<Hint> = {
  size: (hint) => hint.bytes,
  encode: () => {
    throw new TypeError('A hint never leaves its process')
  },
  decode: () => undefined,
}

/**
 * What one process has learnt and can learn again. Hints live in the memory layer, so they count
 * toward its cap, and reading one never waits.
 */
export class LocalHints {
  private readonly store: Store

  constructor(
    stores: readonly Store[],
    private readonly now: () => number,
  ) {
    const memory = stores.find((store) => store.name === 'memory' && !store.shared)
    this.store = memory ?? memoryStore({ maxBytes: OWN_BYTES })
    if (!memory) this.store.open({ now, report: () => {}, evicted: () => {} })
  }

  get<T>(key: string): T | undefined {
    const item = this.store.get(`n${key}`, hintCodec) as Item<Hint> | undefined
    return item?.value.value as T | undefined
  }

  /** `lifetime` is in milliseconds; `bytes` is what `value` holds. */
  set(key: string, value: unknown, lifetime: number, bytes = 0): void {
    const storedAt = this.now()
    const item: Item<Hint> = {
      value: { value, bytes },
      tags: [],
      priority: 'normal',
      storedAt,
      expiresAt: storedAt + lifetime,
      version: 0,
      staleAt: undefined,
    }
    this.store.set(`n${key}`, item, hintCodec, { since: this.store.mark() })
  }

  delete(key: string): void {
    this.store.delete(`n${key}`)
  }
}
