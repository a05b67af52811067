import { setTimeout as sleep } from 'node:timers/promises'
import type { Registry } from './registry.js'

/** Milliseconds for which `clear()` waits for its keys to go. The rest go in the background. */
const PATIENCE = 1000

/**
 * Removes what a `clear()` has ended, a short batch at a time. Left to the tidying that writes do,
 * the items without an expiry would stay in an idle Redis for good.
 */
export class Sweeper {
  private running: Promise<void> | undefined
  /** The rank in the registry up to which the entries stand. */
  private cursor = 0
  private restarts = 0

  constructor(private readonly registry: Registry) {}

  /** Never rejects: an entry that a fault leaves behind is dead all the same. */
  sweep(): Promise<void> {
    this.cursor = 0
    this.restarts++
    this.running ??= this.run()
      .catch(() => {})
      .finally(() => {
        this.running = undefined
      })
    return Promise.race([this.running, sleep(PATIENCE, undefined, { ref: false })])
  }

  private async run(): Promise<void> {
    for (;;) {
      const { restarts } = this
      const [next] = await this.registry.run('sweep', [this.cursor])
      if (restarts !== this.restarts) continue
      if (next === undefined) return
      this.cursor = Number(next)
    }
  }
}
