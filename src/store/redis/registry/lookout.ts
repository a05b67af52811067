import { performance } from 'node:perf_hooks'

/** Milliseconds. */
const INTERVAL = 1000
const WATCH_DURATION = 60_000

/**
 * A cluster's failover closes no connection that the store can see, so an idle process would not
 * repeat a change that was lost. For a while after each change to data, this keeps it from idling.
 */
export class Lookout {
  private timer: NodeJS.Timeout | undefined
  private until = 0
  private isIdle = false

  /** `look` calls Redis, and resolves to `false` if the link is not up. */
  constructor(private readonly look: () => Promise<unknown>) {}

  called(hasChangedData: boolean): void {
    this.isIdle = false
    if (!hasChangedData) return
    this.until = performance.now() + WATCH_DURATION
    this.timer ??= setInterval(() => this.tick(), INTERVAL).unref()
  }

  private async tick(): Promise<void> {
    const { isIdle } = this
    this.isIdle = true
    // A link that is down calls Redis by itself, or has been closed.
    const isUp = !isIdle || (await this.look().catch(() => false))
    this.isIdle ||= isIdle
    if (isUp && performance.now() < this.until) return
    clearInterval(this.timer)
    this.timer = undefined
  }
}
