/**
 * Tells a copy of all members of an object from reads by name. A copy shows as a read of every
 * member: in order, backwards or sorted. A page may happen to read a few members so, and a client may
 * send just those, so a short run is a copy only where it includes a member that no page asks for.
 */

export interface CopySigns {
  /** From this many members on, a run over all of them is a copy. */
  readonly length: number
  /** A member that no page reads by name. */
  isWitness(name: string): boolean
  /** A member that never counts, and that a careful logger leaves out. */
  isSkipped(name: string): boolean
}

const MAX_REPEATS = 8

type Count = () => void

export class CopyFilter {
  /** The orders that the run has kept to, of the members as they were when it began. */
  private orders: string[][] = []
  /** The reads of each member that the run has reached. */
  private run: Count[][] = []

  constructor(
    private readonly object: object,
    readonly signs: CopySigns,
  ) {}

  add(name: string, count: Count): void {
    const { run, orders, signs } = this
    if (signs.isSkipped(name)) return
    const continued = orders.filter((order) => order[run.length] === name)
    if (name === orders[0]?.[run.length - 1]) {
      const reads = run.at(-1) as Count[]
      // No copy reads one member this often, and a loop may go on for ever.
      if (reads.length < MAX_REPEATS) reads.push(count)
      else count()
    } else if (continued.length > 0) {
      this.orders = continued
      run.push([count])
    } else {
      this.flush()
      this.orders = this.ordersFrom(name)
      if (this.orders.length > 0) this.run.push([count])
      else count()
    }
  }

  private ordersFrom(first: string): string[][] {
    if (!Object.hasOwn(this.object, first)) return []
    const names = Object.keys(this.object).filter((name) => !this.signs.isSkipped(name))
    // Node's `util._extend`, which http-proxy uses, goes backwards.
    return [names, [...names].reverse(), [...names].sort()].filter(([name]) => name === first)
  }

  /** Ends the run. With `isCopy` the caller knows that a run over all members was a copy. */
  flush(isCopy = false): void {
    const { run, signs } = this
    const [names] = this.orders
    if (!names) return
    this.run = []
    this.orders = []
    const isWhole = run.length === names.length
    const wasCopied =
      isWhole && (isCopy || names.length >= signs.length || names.some(signs.isWitness))
    // A copy may read each member twice. A read beyond that came just before or after it.
    const byCopy = wasCopied ? Math.min(...run.map((reads) => reads.length)) : 0
    for (const reads of run) if (reads.length > byCopy) for (const count of reads) count()
  }
}
