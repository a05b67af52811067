/** Clients choose the names of headers, cookies and parameters. */
export const MAX_NAME_LENGTH = 64

export interface Counted {
  readonly name: string
  readonly count: number
}

/** Counts by name. Once it is full, a new name takes the place of the rarest. */
export class Tally {
  private readonly counts = new Map<string, number>()

  constructor(private readonly size: number) {}

  add(name: string): void {
    const { counts } = this
    if (!counts.has(name) && counts.size >= this.size) dropLeast(counts, (count) => count)
    counts.set(name, (counts.get(name) ?? 0) + 1)
  }

  /** The most frequent first. */
  list(): Counted[] {
    return [...this.counts]
      .map(([name, count]) => ({ name, count }))
      .sort((a, b) => b.count - a.count)
  }
}

export function dropLeast<Value>(map: Map<string, Value>, weigh: (value: Value) => number): void {
  let least: [key: string, weight: number] | undefined
  for (const [key, value] of map) {
    const weight = weigh(value)
    if (!least || weight < least[1]) least = [key, weight]
  }
  if (least) map.delete(least[0])
}

/** Sets a key as the newest, and forgets the oldest one past `size`. */
export function setNewest<Key, Value>(
  map: Map<Key, Value>,
  key: Key,
  value: Value,
  size: number,
): void {
  map.delete(key)
  map.set(key, value)
  if (map.size > size) map.delete(map.keys().next().value as Key)
}
