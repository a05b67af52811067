import type { EventEmitter } from 'node:events'
import { LONGEST_TIMER } from '../../options/check.js'

/**
 * - `stored`: the page is in the cache.
 * - `retry`: the render came to nothing by chance, so another request should take over.
 * - `outdated`: the page was invalidated while it rendered.
 * - `refused`: the page is not to be shared, or took too long; everybody renders their own.
 * - `failed`: the handler threw or answered with a 5xx.
 */
export type Landing = 'stored' | 'retry' | 'outdated' | 'refused' | 'failed'

/**
 * A render that other requests wait for. They are never handed its response: they look it up in
 * the cache like any later request, so that every rule for sharing a page holds for them too.
 */
export class Flight {
  /** The response has gone out, and the page is on its way into the cache. */
  storing = false
  private waiters: Set<(landing: Landing) => void> | undefined

  constructor(
    private readonly flights: Map<string, Flight>,
    private readonly key: string,
    /** Whether an invalidation has made the render useless to a request that comes now. */
    readonly isOutdated: () => boolean,
  ) {}

  get waiting(): number {
    return this.waiters?.size ?? 0
  }

  /**
   * A wait that times out ends the flight, so that later requests do not queue behind it. One whose
   * client leaves ends at once.
   */
  wait(timeout: number, res?: EventEmitter): Promise<Landing> {
    return new Promise((resolve) => {
      const timer = setTimeout(() => this.land('refused'), Math.min(timeout, LONGEST_TIMER)).unref()
      const leave = (): void => wake('refused')
      const wake = (landing: Landing): void => {
        clearTimeout(timer)
        res?.off('close', leave)
        this.waiters?.delete(wake)
        resolve(landing)
      }
      res?.on('close', leave)
      this.waiters ??= new Set()
      this.waiters.add(wake)
    })
  }

  land(landing: Landing): void {
    if (this.flights.get(this.key) === this) this.flights.delete(this.key)
    for (const wake of this.waiters ?? []) wake(landing)
    this.waiters = undefined
  }
}

/** The renders under way, by key. There is at most one for each open request. */
export class Flights {
  private readonly flights = new Map<string, Flight>()

  get size(): number {
    return this.flights.size
  }

  find(key: string): Flight | undefined {
    const flight = this.flights.get(key)
    return flight?.isOutdated() ? undefined : flight
  }

  start(key: string, isOutdated: () => boolean): Flight {
    const flight = new Flight(this.flights, key, isOutdated)
    this.flights.set(key, flight)
    return flight
  }

  landAll(): void {
    for (const flight of this.flights.values()) flight.land('refused')
  }
}
