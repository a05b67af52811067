import { LONGEST_TIMER } from '../../options/check.js'

/** Past this many, further repeats become invalidations of everything, of which one waits at a time. */
const MAX_REPEATS = 10_000

type Repeat = () => Promise<void>

/** The second invalidations that `repeatAfter` asks for. Their timers keep a short-lived job alive. */
export class Repeats {
  private readonly pending = new Map<Repeat, NodeJS.Timeout>()
  /** The first and last times of the repeats that `clear` stands for, on the monotonic clock. */
  private overflow: { first: number; last: number } | undefined
  private isClosed = false

  constructor(private readonly clear: Repeat) {}

  add(delay: number, repeat: Repeat): void {
    if (this.isClosed) return
    if (this.pending.size < MAX_REPEATS) this.schedule(delay, repeat)
    else this.clearAt(performance.now() + delay)
  }

  /** Makes the repeats that are still to come at once, and takes no more. */
  close(): Promise<unknown> {
    this.isClosed = true
    this.overflow = undefined
    return Promise.all([...this.pending.keys()].map((repeat) => this.run(repeat)))
  }

  private clearAt(due: number): void {
    const { first = Number.POSITIVE_INFINITY, last = due } = this.overflow ?? {}
    this.overflow = { first: Math.min(first, due), last: Math.max(last, due) }
    if (due < first) this.schedule(due - performance.now(), this.clear)
  }

  private schedule(delay: number, repeat: Repeat): void {
    clearTimeout(this.pending.get(repeat))
    const timer = setTimeout(() => this.run(repeat), Math.min(Math.max(delay, 0), LONGEST_TIMER))
    this.pending.set(repeat, timer)
  }

  private run(repeat: Repeat): Promise<void> {
    clearTimeout(this.pending.get(repeat))
    this.pending.delete(repeat)
    const { overflow } = this
    if (repeat === this.clear && overflow) {
      this.overflow = undefined
      if (overflow.last > overflow.first) this.clearAt(overflow.last)
    }
    return repeat()
  }
}
