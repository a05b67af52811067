import { performance } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { isWrongServer } from './faults.js'

/** Milliseconds between attempts to get through again. */
const RETRY_DELAY = 100
/** Milliseconds of silence after which another server is looked for, and between two searches. */
const REROUTE_INTERVAL = 1000

/** Paces the probes of a server that is away: one at a time, so that none pile up on a frozen one. */
export class Prober {
  private reroutedAt = Number.NEGATIVE_INFINITY

  constructor(private readonly reroute: (isNeeded: () => boolean) => void) {}

  /** Resolves when the next probe may follow this failed or late one, or none `isWanted`. */
  async outlast(probe: Promise<unknown> | undefined, isWanted: () => boolean): Promise<void> {
    let isAnswered = false
    const search = (): void => {
      this.reroutedAt = performance.now()
      this.reroute(() => !isAnswered && isWanted())
    }
    let timer: NodeJS.Timeout | undefined
    const error = await new Promise<unknown>((resolve) => {
      // A frozen master sends no redirection and closes no socket.
      timer = setInterval(() => (isWanted() ? search() : resolve(undefined)), REROUTE_INTERVAL)
      timer.unref()
      Promise.resolve(probe).then(() => resolve(undefined), resolve)
    })
    clearInterval(timer)
    isAnswered = error === undefined || !isWrongServer(error)
    const isDue = performance.now() >= this.reroutedAt + REROUTE_INTERVAL
    if (!isAnswered && isDue && isWanted()) search()
    await sleep(RETRY_DELAY, undefined, { ref: false })
  }
}
