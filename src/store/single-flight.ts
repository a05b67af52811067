import { andThen, type MaybePromise } from '../maybe-promise.js'
import { LONGEST_TIMER } from '../options/check.js'
import type { Layer } from './layer.js'
import { Lease } from './lease.js'

/** Milliseconds that `close()` and `settled()` wait for finished values to be stored and leases to be released. */
const CLOSE_TIMEOUT = 2000

const never = (): boolean => false

/** Calls `listener` when the waiter no longer wants the value. Returns a function that cancels it. */
export type OnAbort = (listener: () => void) => () => void

/**
 * Shares one computation of a key's value. Callers in this process wait for its `Flight`, and other
 * processes wait for its lease in `layer`. There is at most one flight for each caller at work.
 */
export class SingleFlight<Outcome> {
  private readonly byKey = new Map<string, Flight<Outcome>>()
  /** Also those that have been overtaken by a newer flight of their key. */
  private readonly open = new Set<Flight<Outcome>>()

  constructor(private readonly layer?: Layer) {}

  get size(): number {
    return this.byKey.size
  }

  /** Whether the key has a flight, even an outdated one. */
  has(key: string): boolean {
    return this.byKey.has(key)
  }

  /** The flight that a new caller may wait for. */
  find(key: string): Flight<Outcome> | undefined {
    const flight = this.byKey.get(key)
    return flight?.isOutdated() ? undefined : flight
  }

  start(key: string, isOutdated: () => boolean = never): Flight<Outcome> {
    const { layer, byKey, open } = this
    const flight: Flight<Outcome> = new Flight(
      isOutdated,
      () => (layer && Lease.isOfferedBy(layer) ? new Lease(layer, key) : undefined),
      () => byKey.get(key) === flight && byKey.delete(key),
      () => open.delete(flight),
    )
    byKey.set(key, flight)
    open.add(flight)
    return flight
  }

  /** Lets finished values reach the store, and waits for the leases that are being released. */
  settled(): Promise<void> {
    return untilDone([...this.open].map((flight) => flight.settled()))
  }

  /** Lets finished values reach the store, and ends the other flights with their leases. */
  close(): Promise<void> {
    return untilDone(
      [...this.open].map(async (flight) => {
        if (flight.isWriting) await flight.wait(CLOSE_TIMEOUT)
        await flight.end(undefined, true)
      }),
    )
  }
}

async function untilDone(work: Promise<void>[]): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  const late = new Promise((resolve) => {
    timer = setTimeout(resolve, CLOSE_TIMEOUT)
  })
  await Promise.race([Promise.all(work), late])
  clearTimeout(timer)
}

/** One computation under way. */
export class Flight<Outcome> {
  /** The value is finished, and on its way into the store. */
  isWriting = false
  private waiters: Set<(outcome: Outcome | undefined) => void> | undefined
  private lease: Lease | undefined
  private isOver = false
  private released: MaybePromise<unknown>
  private ending: Promise<void> | undefined
  private onEnd: (() => void) | undefined

  constructor(
    /** Whether an invalidation has made the value useless to a caller that comes now. */
    public isOutdated: () => boolean,
    private readonly newLease: () => Lease | undefined,
    /** After this, no new caller finds the flight. */
    private readonly unlist: () => void,
    private readonly forget: () => void,
  ) {}

  get waiting(): number {
    return this.waiters?.size ?? 0
  }

  /** How often `awaitTurn` found the lease in the hands of another process. */
  get refusals(): number {
    return this.lease?.refusals ?? 0
  }

  /**
   * Resolves with the outcome, or with `undefined` after an abort or a timeout. A timeout wakes all
   * waiters and unlists the flight, so that later callers do not queue behind a hung computation.
   */
  wait(timeout: number, onAbort?: OnAbort): Promise<Outcome | undefined> {
    if (this.isOver) return Promise.resolve(undefined)
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.wake(undefined), Math.min(timeout, LONGEST_TIMER)).unref()
      const waiter = (outcome?: Outcome): void => {
        clearTimeout(timer)
        cancel?.()
        this.waiters?.delete(waiter)
        resolve(outcome)
      }
      const cancel = onAbort?.(() => waiter())
      this.waiters ??= new Set()
      this.waiters.add(waiter)
    })
  }

  /**
   * For the caller that computes: waits for the lease, and resolves with true if another process
   * stores the value meanwhile. Returns `undefined` where the store has no leases.
   */
  awaitTurn(
    hasArrived: () => Promise<boolean>,
    timeout: number,
    deadline: number = performance.now() + timeout,
  ): Promise<boolean> | undefined {
    if (!this.isOver) this.lease = this.newLease()
    return this.lease?.awaitTurn(hasArrived, timeout, deadline)
  }

  /** Resolves once a finished value is stored and its lease released. Unlike `wait`, it is no waiter. */
  async settled(): Promise<void> {
    if (this.isWriting && !this.isOver) {
      this.ending ??= new Promise((resolve) => {
        this.onEnd = resolve
      })
      await this.ending
    }
    await this.released
  }

  /** With `waive`, the other processes compute their own values at once, instead of taking turns. */
  end(outcome: Outcome | undefined, waive = false): MaybePromise<unknown> {
    if (this.isOver) return this.released
    this.isOver = true
    // A table that the map has outgrown holds the flight until a full collection, and this its request.
    this.isOutdated = never
    this.released = andThen(this.lease?.release(waive), this.forget)
    this.wake(outcome)
    this.onEnd?.()
    return this.released
  }

  private wake(outcome: Outcome | undefined): void {
    this.unlist()
    for (const waiter of this.waiters ?? []) waiter(outcome)
  }
}
