/** Milliseconds. A tag is remembered for at least this long, unless the bound ends its generation sooner. */
const GENERATION = 10_000
const MAX_TAGS = 50_000

/** The CDN's tags of the pages that this process has lately given a lifetime. */
export class RecentTags {
  private newer = new Set<string>()
  private older = new Set<string>()
  private startedAt = performance.now()

  add(tags: readonly string[]): void {
    this.age()
    for (const tag of tags) this.newer.add(tag)
  }

  has(tag: string): boolean {
    this.age()
    return this.newer.has(tag) || this.older.has(tag)
  }

  private age(): void {
    const now = performance.now()
    const age = now - this.startedAt
    if (age < GENERATION && this.newer.size < MAX_TAGS) return
    // Nothing was added after the generation's end, so past two of them all of it is old.
    this.older = age < 2 * GENERATION ? this.newer : new Set()
    this.newer = new Set()
    this.startedAt = now
  }
}
