import { performance } from 'node:perf_hooks'
import type { OutputCacheError, Report } from '../../../errors.js'
import { FIRST_CONNECTION, withDeadline } from './deadline.js'
import { goingDown, ignore, isOutage, unavailable } from './faults.js'
import { Prober } from './prober.js'
import type { Argument, ShardRoutes } from './routes/route.js'

export interface ShardsOwner {
  readonly timeout: number
  report: Report
  isUp(): boolean
  isClosed(): boolean
  /** What calls fail with while all of Redis counts as away. */
  outage(): OutputCacheError | undefined
}

/** A circuit breaker for each master of a cluster, so that the others carry on without one. */
export class Shards {
  /** By address. */
  private readonly outages = new Map<string, OutputCacheError>()
  /** When each address was first used. */
  private readonly firstUses = new Map<string, number>()

  constructor(
    private readonly routes: ShardRoutes,
    private readonly owner: ShardsOwner,
  ) {}

  async send(
    key: string,
    name: string,
    args: readonly Argument[],
    timeout: number,
  ): Promise<unknown> {
    const address = this.masterOf(key)
    const outage = this.outages.get(address)
    if (outage) throw outage
    try {
      const deadline = timeout + this.timeToConnect(address, key)
      return await withDeadline(this.routes.sendTo(key, name, args), deadline)
    } catch (error) {
      if (!isOutage(error)) throw error
      throw this.owner.outage() ?? this.outages.get(address) ?? this.trip(address, key, error)
    }
  }

  private masterOf(key: string): string {
    return this.routes.masterOf(key) ?? 'of an unassigned slot'
  }

  /** A client may connect to a master only when the first command for it comes. */
  private timeToConnect(address: string, key: string): number {
    const now = performance.now()
    if (!this.firstUses.has(address)) this.firstUses.set(address, now)
    const left = (this.firstUses.get(address) as number) + FIRST_CONNECTION - now
    return left > 0 && !this.routes.isConnected(key) ? Math.ceil(left) : 0
  }

  private trip(address: string, key: string, cause: unknown): OutputCacheError {
    const outage = unavailable(`The Redis node ${address}`, cause)
    this.outages.set(address, outage)
    this.owner.report(goingDown(outage))
    void this.recover(address, key)
    return outage
  }

  private async recover(address: string, key: string): Promise<void> {
    const { routes, owner } = this
    const prober = new Prober(() => void routes.refresh(key).catch(ignore))
    const isWanted = (): boolean => !owner.isClosed() && this.masterOf(key) === address
    while (isWanted()) {
      // GETEX counts as a write, so no replica answers in the master's place.
      const probe = owner.isUp() ? routes.sendTo(key, 'getex', [key]) : undefined
      if (probe && !(await withDeadline(probe, owner.timeout).then(ignore, isOutage))) break
      await prober.outlast(probe, isWanted)
    }
    this.outages.delete(address)
  }
}
