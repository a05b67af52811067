import { fault, OutputCacheError } from '../../errors.js'
import { andThen, type MaybePromise } from '../../maybe-promise.js'
import { type Check, conflict, duration, invalid, LONGEST_TIMER } from '../../options/check.js'
import type { ChangeSourceHost } from '../source.js'

/** Milliseconds between two tries while the database is down, at most. */
const RETRY = 500
/** Looks that have timed out and still hang. Each may hold one of the app's connections. */
const MAX_HANGING = 3

export const period: Check<number> = (value, option) => {
  const length = duration(value, option)
  return length > 0 && length <= LONGEST_TIMER
    ? length
    : invalid(option, value, 'a duration from 1 ms to 24 days')
}

/** What a look asks of the next one, in milliseconds. */
export interface NextLook {
  /** It comes no later than this, even where the interval is longer. */
  readonly within?: number | undefined
  /** A nudge brings it no sooner than this. */
  readonly rest?: number
}

export interface Following {
  /** The source's name, for messages. */
  readonly name: string
  /** Milliseconds between two looks. */
  readonly interval: number
  /** Milliseconds that a look may take. */
  readonly timeout: number
  /** Reads the database and tells the host what has changed, unless `signal` has been aborted. */
  look(host: ChangeSourceHost, signal: AbortSignal): Promise<NextLook>
  /** The last look failed or hangs. */
  lost(): void
}

/** Looks at a database again and again, one look at a time, and knows whether it is in step. */
export class Follower {
  private state: 'new' | 'starting' | 'up' | 'down' | 'closed' = 'new'
  private host: ChangeSourceHost | undefined
  private timer: NodeJS.Timeout | undefined
  private running: Promise<void> | undefined
  private queued: Promise<void> | undefined
  private controller: AbortController | undefined
  private unsettled = 0
  private restsUntil = 0
  private isNudged = false

  constructor(private readonly following: Following) {}

  open(host: ChangeSourceHost): void {
    if (this.state !== 'new')
      conflict('databases', `needs a ${this.following.name}() of its own for each cache and name`)
    this.state = 'starting'
    this.host = host
    void this.refresh()
  }

  close(): void {
    this.state = 'closed'
    clearTimeout(this.timer)
    this.controller?.abort()
  }

  /** Waits only for the first look. */
  isUp(): MaybePromise<boolean> {
    const first = this.state === 'starting' ? this.running : undefined
    return andThen(first, () => this.state === 'up')
  }

  whenUp<T>(work: () => MaybePromise<T>): MaybePromise<T> {
    return andThen(this.isUp(), (isUp) => {
      if (isUp) return work()
      const message = `${this.following.name} is out of touch with its database`
      throw new OutputCacheError('ERR_OUTPUT_CACHE_UNAVAILABLE', message)
    })
  }

  /** Resolves after a look that begins no earlier than this call. It never rejects. */
  refresh(): Promise<void> {
    if (this.running === undefined) {
      this.running = this.run().finally(() => {
        this.running = undefined
      })
      return this.running
    }
    this.queued ??= this.running.then(() => {
      this.queued = undefined
      return this.refresh()
    })
    return this.queued
  }

  /** There is news: looks again as soon as the last look's rest is over. */
  nudge(): void {
    if (this.isNudged) return
    this.isNudged = true
    if (this.running !== undefined) return
    const rest = this.restsUntil - performance.now()
    if (rest > 0) this.schedule(rest)
    else void this.refresh()
  }

  /** Reports an outage once, however many tries it lasts. */
  fail(error: unknown): void {
    if (this.state === 'closed') return
    const isNews = this.state !== 'down'
    this.state = 'down'
    this.controller?.abort()
    this.following.lost()
    this.schedule(RETRY)
    if (isNews) this.host?.report(fault('ERR_OUTPUT_CACHE_DEPENDENCY', this.following.name, error))
  }

  private async run(): Promise<void> {
    if (this.state === 'closed' || this.host === undefined) return
    if (this.unsettled >= MAX_HANGING) return this.schedule(RETRY)
    clearTimeout(this.timer)
    this.isNudged = false
    const { timeout } = this.following
    this.controller = new AbortController()
    const { signal } = this.controller
    const limit = setTimeout(() => this.fail(new Error(`no answer in ${timeout} ms`)), timeout)
    limit.unref()
    const aborted = new Promise<NextLook>((resolve) =>
      signal.addEventListener('abort', () => resolve({})),
    )
    this.unsettled++
    const look = this.following.look(this.host, signal).finally(() => this.unsettled--)
    try {
      const { within, rest = 0 } = await Promise.race([look, aborted])
      if (signal.aborted) return
      this.state = 'up'
      this.restsUntil = performance.now() + rest
      this.schedule(this.isNudged ? rest : within)
    } catch (error) {
      if (!signal.aborted) this.fail(error)
    } finally {
      clearTimeout(limit)
    }
  }

  private schedule(within: number = Number.POSITIVE_INFINITY): void {
    clearTimeout(this.timer)
    const wait = Math.min(this.following.interval, within)
    this.timer = setTimeout(() => void this.refresh(), wait).unref()
  }
}
