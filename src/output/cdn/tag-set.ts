import { EVERY_PAGE } from './tags.js'

/** Past this many, a set holds the tag of every page instead. */
export const MAX_TAGS = 10_000

export interface Batch {
  readonly tags: readonly string[]
  readonly soft: boolean
}

/** The CDN's tags that wait for a purge, oldest first. A hard purge outranks a soft one. */
export class TagSet {
  private readonly isSoft = new Map<string, boolean>()

  constructor(private readonly overflowed: () => void) {}

  get size(): number {
    return this.isSoft.size
  }

  add({ tags, soft }: Batch): void {
    for (const tag of tags) {
      // That purge has yet to leave, and will take these pages too.
      if (this.isSoft.get(EVERY_PAGE) === false) return
      if (tag === EVERY_PAGE && !soft) this.isSoft.clear()
      this.isSoft.set(tag, soft && (this.isSoft.get(tag) ?? true))
      if (this.isSoft.size <= MAX_TAGS) continue
      this.isSoft.clear()
      this.isSoft.set(EVERY_PAGE, false)
      this.overflowed()
    }
  }

  /** Removes the oldest tag and up to `count` in all of its kind. */
  take(count: number): Batch | undefined {
    const [soft] = this.isSoft.values()
    if (soft === undefined) return undefined
    const tags: string[] = []
    for (const [tag, isSoft] of this.isSoft) {
      if (isSoft !== soft) continue
      this.isSoft.delete(tag)
      if (tags.push(tag) === count) break
    }
    return { tags, soft }
  }

  /** Empties the set into `take`. */
  drain(take: (batch: Batch) => void): void {
    for (let batch = this.take(MAX_TAGS); batch; batch = this.take(MAX_TAGS)) take(batch)
  }
}
