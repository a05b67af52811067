import { OutputCacheError, type Report } from '../../../errors.js'
import { FIRST_CONNECTION, withDeadline } from './deadline.js'
import { goingDown, ignore, isOutage, unavailable } from './faults.js'
import { Prober } from './prober.js'
import type { Argument, Route } from './routes/route.js'
import { Shards } from './shards.js'

export interface LinkOwner {
  report: Report
  /** Proves that Redis works and catches up with it. Calls are let through once it resolves. */
  prepare(isNewConnection: boolean): Promise<void>
  /** Whether `prepare` has to run again first. */
  isBehind(): boolean
  up(): void
  disconnected(): void
}

/** A large value gets time for its way to Redis, at this modest speed. */
const BYTES_PER_MILLISECOND = 20_000
const NOT_CONNECTED = 'the client is not connected'

/** The route to Redis behind a deadline and a circuit breaker. */
export class Link {
  /** Counts connections, so that what was done on an earlier one can be told apart. */
  connection = 0
  /** Calls wait while it is `starting` or `resuming`, and fail at once while it is `down`. */
  private state: 'starting' | 'resuming' | 'up' | 'down' | 'closed' = 'starting'
  private prepared: Promise<void> = Promise.resolve()
  private endWait: () => void = ignore
  /** What the calls that wait share, deadline included. */
  private waiting: Promise<void> | undefined
  private outage: OutputCacheError = unavailable('Redis', new Error('the store is not open'))
  private preparedConnection = -1
  private recovering = -1
  /** The latest command that `prepare` sent. */
  private probe: Promise<unknown> | undefined
  private readonly prober: Prober
  private readonly shards: Shards | undefined

  constructor(
    private readonly route: Route,
    private readonly timeout: number,
    private readonly owner: LinkOwner,
  ) {
    this.holdCalls()
    this.prober = new Prober((isNeeded) => route.reroute(isNeeded))
    this.shards =
      route.shards &&
      new Shards(route.shards, {
        timeout,
        report: owner.report,
        isUp: () => this.isUp,
        isClosed: () => this.state === 'closed',
        outage: () => (this.isAvailable ? undefined : this.notConnected()),
      })
  }

  get isUp(): boolean {
    return this.state === 'up' && this.route.isReady
  }

  get isAvailable(): boolean {
    return this.isUp || this.isHolding
  }

  /** How often the client has sent a command again, as ioredis does when a connection breaks. */
  get resends(): number {
    return this.route.client.resends
  }

  private get isHolding(): boolean {
    return this.state === 'starting' || this.state === 'resuming'
  }

  open(): void {
    this.route.open({
      ready: () => void this.recover(),
      lost: (cause) => {
        this.endConnection()
        this.notConnected(cause)
      },
      moved: () => {
        this.endConnection()
        this.prepareAgain()
      },
      warn: (problem) => this.owner.report(new OutputCacheError('ERR_OUTPUT_CACHE_STORE', problem)),
    })
    void this.recover()
  }

  close(): void {
    this.route.close()
    this.state = 'closed'
    this.outage = unavailable('Redis', new Error('the store is closed'))
    this.endWait()
  }

  /** Waits, within a bound, for a connection that is being made. Throws at once during an outage. */
  ready(): Promise<void> | undefined {
    if (!this.isHolding) return void this.assertUp()
    if (!this.route.start()) throw this.notConnected()
    const { prepared } = this
    const isFirst = this.state === 'starting'
    this.waiting ??= withDeadline(
      prepared,
      this.patience,
      isFirst ? undefined : this.received,
    ).then(
      () => this.ready(),
      (error) => Promise.reject(this.trip(error)),
    )
    return this.waiting
  }

  /** Holds calls back until `prepare` has run once more. */
  prepareAgain(): void {
    if (this.state === 'up') {
      this.state = 'resuming'
      this.holdCalls()
    }
    void this.recover()
  }

  send(name: string, args: readonly Argument[]): Promise<unknown> {
    const waiting = this.ready()
    if (waiting) return waiting.then(() => this.send(name, args))
    const { connection } = this
    const reply = this.route.send(name, args)
    return withDeadline(reply, this.timeoutFor(args), this.received).catch((error) => {
      if (!isOutage(error)) throw error
      // The failure of a server that has been left says nothing of its successor.
      const isLeft = connection !== this.connection && this.isAvailable
      throw isLeft ? goingDown(unavailable('The former master', error)) : this.trip(error)
    })
  }

  /** For `prepare`: goes through an open breaker, but never into the offline queue. */
  sendProbe(name: string, args: readonly Argument[]): Promise<unknown> {
    if (this.state === 'closed' || !this.route.isReady) throw new Error(NOT_CONNECTED)
    this.probe = this.route.send(name, args)
    return withDeadline(this.probe, this.patience)
  }

  /** Sends a command on one key of a cluster, behind a breaker for the master that has the key. */
  async sendToShard(name: string, key: string, ...args: Argument[]): Promise<unknown> {
    if (!this.shards) return this.send(name, [key, ...args])
    const waiting = this.ready()
    if (waiting) await waiting
    return this.shards.send(key, name, [key, ...args], this.timeoutFor(args))
  }

  /** Opens the breaker, and returns the error that calls get while it is open. */
  trip(cause: unknown): OutputCacheError {
    if (this.state === 'down' || this.state === 'closed') return this.outage
    this.state = 'down'
    this.outage = unavailable('Redis', cause)
    this.endWait()
    this.owner.report(goingDown(this.outage))
    void this.recover()
    return this.outage
  }

  /** The first connection takes several round trips, and more with TLS. */
  private get patience(): number {
    return this.timeout + (this.state === 'starting' ? FIRST_CONNECTION : 0)
  }

  private timeoutFor(args: readonly Argument[]): number {
    let bytes = 0
    for (const arg of args) if (typeof arg === 'object') bytes += arg.length
    return this.timeout + Math.floor(bytes / BYTES_PER_MILLISECOND)
  }

  private readonly received = (): number => this.route.received()

  private assertUp(): void {
    if (!this.isUp) throw this.state === 'up' ? this.notConnected() : this.outage
  }

  private notConnected(cause?: unknown): OutputCacheError {
    const hint = this.route.client.status === 'idle' ? '. Call its connect() first' : ''
    return this.trip(cause ?? new Error(NOT_CONNECTED + hint))
  }

  private holdCalls(): void {
    this.waiting = undefined
    this.prepared = new Promise((resolve) => {
      this.endWait = resolve
    })
  }

  private endConnection(): void {
    this.connection++
    this.owner.disconnected()
  }

  private async recover(): Promise<void> {
    const { connection } = this
    if (this.recovering === connection) return
    this.recovering = connection
    const isWanted = (): boolean =>
      connection === this.connection &&
      this.route.isReady &&
      (this.isHolding || this.state === 'down')
    while (isWanted()) {
      try {
        await this.owner.prepare(this.preparedConnection !== connection)
        if (!isWanted()) break
        this.preparedConnection = connection
        if (this.owner.isBehind()) continue
        this.state = 'up'
        this.endWait()
        this.owner.up()
      } catch (error) {
        if (!isWanted()) break
        this.trip(error)
        await this.prober.outlast(this.probe, isWanted)
      }
    }
    if (this.recovering === connection) this.recovering = -1
  }
}
