import { fault, type Report } from '../../errors.js'
import type { CdnSettings } from '../../policy/cdn.js'
import { type Batch, TagSet } from './tag-set.js'

/** Calls of `purge` that are under way at once. */
const CONCURRENCY = 4
/** In milliseconds. */
const CALL_TIMEOUT = 5000
const FIRST_PAUSE = 500
const LONGEST_PAUSE = 30_000
const LONGEST_RETRY_AFTER = 3_600_000
/** Later retries do not keep the process alive. */
const AWAITED_RETRIES = 3

/** Sends purges to the CDN, or to one of its servers, until each has been confirmed. */
export class PurgeQueue {
  private readonly waiting: TagSet
  private readonly calls = new Set<AbortController>()
  /** Set during the pause after a failure. */
  private timer: NodeJS.Timeout | undefined
  /** Pauses in a row. */
  private pauses = 0
  /** The end of a `Retry-After`, on the monotonic clock. */
  private notBefore = 0
  private isClosed = false

  constructor(
    private readonly cdn: CdnSettings,
    private readonly server: string | undefined,
    private readonly report: Report,
    overflowed: () => void,
  ) {
    this.waiting = new TagSet(overflowed)
  }

  get isIdle(): boolean {
    return this.waiting.size + this.calls.size === 0
  }

  add(batch: Batch): void {
    this.waiting.add(batch)
    this.send()
  }

  /** Cuts a pause short, as far as the CDN has not asked for it. */
  hurry(): void {
    this.pauses = 0
    if (this.timer) this.pause(0)
  }

  close(): void {
    this.isClosed = true
    clearTimeout(this.timer)
    for (const call of this.calls) call.abort()
  }

  private send(): void {
    while (!this.timer && !this.isClosed && this.calls.size < CONCURRENCY) {
      const batch = this.waiting.take(this.cdn.maxPurgeTags)
      if (!batch) return
      void this.call(batch)
    }
  }

  private async call(batch: Batch): Promise<void> {
    const call = new AbortController()
    const { signal } = call
    const timeout = setTimeout(
      () => call.abort(new Error(`no answer in ${CALL_TIMEOUT} ms`)),
      CALL_TIMEOUT,
    )
    this.calls.add(call)
    try {
      // A user's `purge` may ignore the signal.
      await new Promise((resolve, reject) => {
        signal.addEventListener('abort', () => reject(signal.reason))
        const options = { soft: batch.soft, signal, server: this.server }
        Promise.resolve(this.cdn.purge(batch.tags, options)).then(resolve, reject)
      })
      this.pauses = 0
    } catch (error) {
      if (!this.isClosed) this.retry(batch, error)
    }
    clearTimeout(timeout)
    this.calls.delete(call)
    this.send()
  }

  /** The batch goes to the back, so that one which the CDN never takes holds up no other for good. */
  private retry(batch: Batch, error: unknown): void {
    this.waiting.add(batch)
    const { retryAfter } = Object(error) as { retryAfter?: unknown }
    const isAsked = typeof retryAfter === 'number' && retryAfter > 0
    if (isAsked) {
      const asked = performance.now() + Math.min(retryAfter * 1000, LONGEST_RETRY_AFTER)
      this.notBefore = Math.max(this.notBefore, asked)
    }
    // Calls that fail together count once.
    if (!this.timer) this.pauses++
    const doublings = isAsked ? 0 : Math.max(0, this.pauses - 1)
    this.pause(Math.min(FIRST_PAUSE * 2 ** doublings, LONGEST_PAUSE))
    const where = this.server === undefined ? '' : ` at ${this.server}`
    this.report(fault('ERR_OUTPUT_CACHE_CDN', `Purging ${this.cdn.name}${where}`, error))
  }

  private pause(least: number): void {
    clearTimeout(this.timer)
    const resume = (): void => {
      this.timer = undefined
      this.send()
    }
    const length = Math.ceil(Math.max(least, this.notBefore - performance.now()))
    this.timer = setTimeout(resume, length)
    if (this.pauses > AWAITED_RETRIES || length > LONGEST_PAUSE) this.timer.unref()
  }
}
