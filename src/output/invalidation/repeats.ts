import { LONGEST_TIMER } from '../../options/check.js'

/** Past this many, further repeats become one invalidation of everything, at the last of their times. */
const MAX_REPEATS = 10_000

type Repeat = () => Promise<void>

/** The second invalidations that `repeatAfter` asks for. Their timers keep a short-lived job alive. */
export class Repeats {
  private readonly pending = new Map<Repeat, { timer: NodeJS.Timeout; due: number }>()

  constructor(private readonly clear: Repeat) {}

  add(delay: number, given: Repeat): void {
    const repeat = this.pending.size < MAX_REPEATS ? given : this.clear
    const earlier = this.pending.get(repeat)
    const due = performance.now() + delay
    if (earlier && earlier.due >= due) return
    clearTimeout(earlier?.timer)
    const timer = setTimeout(() => this.run(repeat), Math.min(delay, LONGEST_TIMER))
    this.pending.set(repeat, { timer, due })
  }

  flush(): Promise<unknown> {
    return Promise.all([...this.pending.keys()].map((repeat) => this.run(repeat)))
  }

  private run(repeat: Repeat): Promise<void> {
    clearTimeout(this.pending.get(repeat)?.timer)
    this.pending.delete(repeat)
    return repeat()
  }
}
