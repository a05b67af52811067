import { ROOT_TAGS } from '../../tags.js'

export interface Invalidation {
  readonly tags: readonly string[]
  /** When a soft invalidation was made, on the host's clock. `undefined` for a hard one. */
  readonly softSince: number | undefined
}

/** Past either bound, the outbox holds an invalidation of everything instead. */
const MAX_TAGS = 10_000
const MAX_CHARACTERS = 1024 * 1024
/** Keeps one run of the script, during which Redis does nothing else, to a few milliseconds. */
const BATCH_TAGS = 500

/** Invalidations that Redis has not confirmed. */
export class Outbox {
  private waiting = new Map<string, number | undefined>()
  private characters = 0
  private hasOverflowed = false

  get isEmpty(): boolean {
    return this.waiting.size === 0
  }

  add({ tags, softSince }: Invalidation): void {
    for (const tag of tags) {
      if (this.hasOverflowed) return
      const isNew = !this.waiting.has(tag)
      if (isNew) this.characters += tag.length
      // A hard invalidation outranks a soft one, and the earliest soft one the later ones.
      if (isNew || softSince === undefined) this.waiting.set(tag, softSince)
      if (this.waiting.size > MAX_TAGS || this.characters > MAX_CHARACTERS) {
        this.waiting = new Map(ROOT_TAGS.map((root) => [root, undefined]))
        this.hasOverflowed = true
      }
    }
  }

  /** Hands what is waiting to `send`. What that does not confirm goes on waiting. */
  async deliver(send: (invalidation: Invalidation) => Promise<unknown>): Promise<void> {
    const batches = this.takeAll()
    try {
      for (; batches[0]; batches.shift()) await send(batches[0])
    } finally {
      for (const batch of batches) this.add(batch)
    }
  }

  private takeAll(): Invalidation[] {
    const hard: string[] = []
    const soft: string[] = []
    let earliest = Number.POSITIVE_INFINITY
    for (const [tag, softSince] of this.waiting) {
      ;(softSince === undefined ? hard : soft).push(tag)
      earliest = Math.min(earliest, softSince ?? earliest)
    }
    this.waiting = new Map()
    this.characters = 0
    this.hasOverflowed = false
    return [
      ...inBatches({ tags: hard, softSince: undefined }),
      ...inBatches({ tags: soft, softSince: earliest }),
    ]
  }
}

export function inBatches({ tags, softSince }: Invalidation): Invalidation[] {
  return Array.from({ length: Math.ceil(tags.length / BATCH_TAGS) }, (_, batch) => ({
    tags: tags.slice(batch * BATCH_TAGS, (batch + 1) * BATCH_TAGS),
    softSince,
  }))
}
