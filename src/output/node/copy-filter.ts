/**
 * Tells a copy of all members of an object from reads by name. A copy shows as a read of every
 * member, in order. A page may happen to read a few members so, and a client may send just those, so
 * a short run is a copy only where it includes a member that no page asks for.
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
  /** The members in order, as they were when the run began. */
  private names: string[] = []
  /** The reads of each member that the run has reached. */
  private run: Count[][] = []

  constructor(
    private readonly object: object,
    readonly signs: CopySigns,
  ) {}

  add(name: string, count: Count): void {
    const { run, names, signs } = this
    if (signs.isSkipped(name)) return
    if (run.length > 0 && name === names[run.length - 1]) {
      const reads = run.at(-1) as Count[]
      // No copy reads one member this often, and a loop may go on for ever.
      if (reads.length < MAX_REPEATS) reads.push(count)
      else count()
    } else if (run.length > 0 && name === names[run.length]) run.push([count])
    else {
      this.flush()
      if (Object.hasOwn(this.object, name))
        this.names = Object.keys(this.object).filter((each) => !signs.isSkipped(each))
      if (Object.hasOwn(this.object, name) && name === this.names[0]) this.run.push([count])
      else count()
    }
  }

  /** Ends the run. With `isCopy` the caller knows that a run over all members was a copy. */
  flush(isCopy = false): void {
    const { run, names, signs } = this
    if (run.length === 0) return
    this.run = []
    const isWhole = run.length === names.length
    const wasCopied =
      isWhole && (isCopy || names.length >= signs.length || names.some(signs.isWitness))
    // A copy may read each member twice. A read beyond that came just before or after it.
    const byCopy = wasCopied ? Math.min(...run.map((reads) => reads.length)) : 0
    for (const reads of run) if (reads.length > byCopy) for (const count of reads) count()
  }
}
