import { randomUUID } from 'node:crypto'
import { setTimeout as pause } from 'node:timers/promises'
import { attempt, type MaybePromise } from '../maybe-promise.js'
import type { Layer } from './layer.js'
import type { LeaseState } from './store.js'

/** Milliseconds for which others wait after a holder has died. It is renewed until then. */
const LEASE_DURATION = 3000
const RENEW_INTERVAL = 1000
/** Long enough for every waiting process to ask once more. */
const WAIVER_DURATION = 500
const FIRST_PAUSE = 5
const LONGEST_PAUSE = 100

/** The right to compute a key's value, held against all the processes that share a store. */
export class Lease {
  private readonly holder = randomUUID()
  private timer: NodeJS.Timeout | undefined
  private isOver = false
  /** How often it was found to be held by another. */
  refusals = 0

  constructor(
    private readonly layer: Layer,
    private readonly key: string,
  ) {}

  static isOfferedBy(layer: Layer): boolean {
    return layer.store.lease !== undefined
  }

  /**
   * Waits for the lease, or for its holder's value: returns true once `hasArrived` does. False means
   * that the caller should compute the value, with the lease or, after `timeout` or a waiver, without.
   * The lease lapses `timeout` after it was taken, so a hung holder holds nobody up for longer.
   */
  async awaitTurn(
    hasArrived: () => Promise<boolean>,
    timeout: number,
    deadline: number,
  ): Promise<boolean> {
    for (let wait = FIRST_PAUSE; ; wait = Math.min(wait * 1.5, LONGEST_PAUSE)) {
      const state = await this.ask()
      if (state === 'acquired') this.keepUntil(performance.now() + timeout)
      if (this.isOver) {
        await this.release(false)
        return false
      }
      // With the lease too: its last holder may have finished since the caller looked.
      if (await hasArrived()) return true
      if (state !== 'held' || performance.now() >= deadline) return false
      this.refusals++
      await pause(wait)
    }
  }

  /** With `waive`, those who wait compute their own at once, instead of taking turns. */
  release(waive: boolean): MaybePromise<unknown> {
    this.isOver = true
    if (!this.timer) return undefined
    clearInterval(this.timer)
    this.timer = undefined
    return this.quietly(() =>
      this.layer.call((store) =>
        store.release?.(this.key, this.holder, waive ? WAIVER_DURATION : 0),
      ),
    )
  }

  private async ask(): Promise<LeaseState | undefined> {
    return this.layer.call((store) => store.lease?.(this.key, this.holder, LEASE_DURATION))
  }

  private keepUntil(end: number): void {
    this.timer = setInterval(() => {
      if (performance.now() < end) this.quietly(() => this.ask())
      else this.release(true)
    }, RENEW_INTERVAL).unref()
  }

  /** A lease that cannot be renewed or released expires. The layer has counted the fault. */
  private quietly(work: () => unknown): MaybePromise<unknown> {
    return attempt(work, () => undefined)
  }
}
