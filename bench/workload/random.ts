const ID_CHARACTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789'

/** Seeded choices: one seed gives the same traffic on every machine. */
export class Random {
  #state: number

  constructor(seed: number) {
    this.#state = seed
  }

  /** From 0 up to 1, by a counter and the finaliser of MurmurHash3. */
  fraction(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b)
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35)
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32
  }

  chance(share: number): boolean {
    return this.fraction() < share
  }

  /** A whole number, with both ends included. */
  between(least: number, most: number): number {
    return least + Math.floor(this.fraction() * (most - least + 1))
  }

  pick<T>(items: ArrayLike<T>): T {
    return items[this.between(0, items.length - 1)] as T
  }

  sample<T>(items: readonly T[], count: number): T[] {
    const left = [...items]
    return Array.from({ length: count }).flatMap(() =>
      left.splice(this.between(0, left.length - 1), 1),
    )
  }

  id(length: number): string {
    return Array.from({ length }, () => this.pick(ID_CHARACTERS)).join('')
  }

  /** A function that draws an index below `count`, the nth with a weight of 1/n. */
  zipf(count: number): () => number {
    let total = 0
    const bounds = Array.from({ length: count }, (_, index) => {
      total += 1 / (index + 1)
      return total
    })
    return () => {
      const point = this.fraction() * total
      return bounds.findIndex((bound) => point < bound)
    }
  }
}
