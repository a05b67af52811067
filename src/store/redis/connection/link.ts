import { setTimeout as sleep } from 'node:timers/promises'
import { isError, OutputCacheError, type Report } from '../../../errors.js'
import {
  type Argument,
  type Client,
  type Command,
  type CommandClass,
  commandClassOf,
  isRefusal,
} from './client.js'
import { withDeadline } from './deadline.js'

export interface LinkOwner {
  report: Report
  /** Proves that Redis works and catches up with it. Calls are let through once it resolves. */
  prepare(isNewConnection: boolean): Promise<void>
  /** Whether `prepare` has to run again first. */
  isBehind(): boolean
  up(): void
  disconnected(): void
}

/** Milliseconds between attempts to get through again. */
const RETRY_DELAY = 100
/** A large value gets time for its way to Redis, at this modest speed. */
const BYTES_PER_MILLISECOND = 20_000
const SLOT_REFRESH_INTERVAL = 1000
/** The statuses of a client on its way up, in order. */
const STAGES = ['connecting', 'connect', 'ready']
/** Refusals that are about the server, not about the command. The last is the script's own. */
const OUTAGE =
  /\b(LOADING|BUSY|READONLY|MASTERDOWN|CLUSTERDOWN|MISCONF|NOREPLICAS|NOAUTH|LATERFORMAT)\b/

/** The user's client behind a deadline and a circuit breaker. */
export class Link {
  /** How often ioredis has sent a command again, as it does when a connection breaks. */
  resends = 0
  private state: 'starting' | 'up' | 'down' | 'closed' = 'starting'
  private readonly started: Promise<void>
  private endStart: () => void = ignore
  private outage: OutputCacheError = unavailable('Redis', new Error('the store is not open'))
  /** Counts connections, so that an attempt made on an earlier one stands down. */
  private connection = 0
  private prepared = -1
  private recovering = -1
  /** The latest command that `prepare` sent. */
  private probe: Promise<unknown> | undefined
  /** Masters of a cluster that do not answer, by address. The others carry on. */
  private readonly downShards = new Map<string, OutputCacheError>()
  private readonly Command: CommandClass

  constructor(
    private readonly client: Client,
    private readonly timeout: number,
    private readonly owner: LinkOwner,
  ) {
    this.Command = commandClassOf(client, () => this.resends++)
    this.started = new Promise((resolve) => {
      this.endStart = resolve
    })
  }

  get isUp(): boolean {
    return this.state === 'up' && this.client.status === 'ready'
  }

  get isAvailable(): boolean {
    return this.isUp || this.state === 'starting'
  }

  open(): void {
    this.client.on('ready', this.onReady).on('close', this.onClose)
    void this.recover()
  }

  close(): void {
    this.client.off('ready', this.onReady).off('close', this.onClose)
    this.state = 'closed'
    this.outage = unavailable('Redis', new Error('the store is closed'))
    this.endStart()
  }

  /** Waits for the first connection, within the deadline. Throws at once during an outage. */
  ready(): Promise<void> | undefined {
    if (this.state !== 'starting') return void this.assertUp()
    // Any command would connect a `lazyConnect` client, but would also wait in its offline queue.
    if (this.client.status === 'wait') this.client.connect().catch(ignore)
    else if (!STAGES.includes(this.client.status)) throw this.notConnected()
    // Starting takes several round trips, so the deadline starts again while they are being answered.
    const progress = (): number => this.received() + STAGES.indexOf(this.client.status)
    return withDeadline(this.started, this.timeout, progress).then(
      () => this.assertUp(),
      (error) => Promise.reject(this.trip(error)),
    )
  }

  command(name: string, args: readonly Argument[]): Command {
    return new this.Command(name, args)
  }

  send(name: string, args: readonly Argument[]): Promise<unknown> {
    this.assertUp()
    const reply = this.dispatch(this.command(name, args))
    return withDeadline(reply, this.timeoutFor(args), this.received).catch((error) => {
      throw isOutage(error) ? this.trip(error) : error
    })
  }

  /** For `prepare`: goes through an open breaker, but never into the offline queue. */
  sendProbe(name: string, args: readonly Argument[]): Promise<unknown> {
    if (this.state === 'closed' || this.client.status !== 'ready') throw this.notConnected()
    this.probe = this.dispatch(this.command(name, args))
    return withDeadline(this.probe, this.timeout)
  }

  /** Sends a command on one key of a cluster, behind a breaker for the master that has the key. */
  async sendToShard(name: string, key: string, ...args: Argument[]): Promise<unknown> {
    this.assertUp()
    const command = this.command(name, [key, ...args])
    const address = this.client.slots?.[command.getSlot()]?.[0] ?? 'of an unassigned slot'
    const outage = this.downShards.get(address)
    if (outage) throw outage
    try {
      return await withDeadline(this.dispatch(command), this.timeoutFor(args))
    } catch (error) {
      if (!isOutage(error)) throw error
      this.assertUp()
      if (!this.downShards.has(address)) void this.recoverShard(address, key, error)
      throw this.downShards.get(address)
    }
  }

  /** Opens the breaker, and returns the error that calls get while it is open. */
  trip(cause: unknown): OutputCacheError {
    if (this.state === 'down' || this.state === 'closed') return this.outage
    this.state = 'down'
    this.outage = unavailable('Redis', cause)
    this.endStart()
    this.owner.report(goingDown(this.outage))
    void this.recover()
    return this.outage
  }

  private timeoutFor(args: readonly Argument[]): number {
    let bytes = 0
    for (const arg of args) if (typeof arg === 'object') bytes += arg.length
    return this.timeout + Math.floor(bytes / BYTES_PER_MILLISECOND)
  }

  /** In a cluster, one master's replies would say nothing of another. */
  private readonly received = (): number => this.client.stream?.bytesRead ?? 0

  private assertUp(): void {
    if (!this.isUp) throw this.state === 'up' ? this.notConnected() : this.outage
  }

  private notConnected(): OutputCacheError {
    return this.trip(new Error('the client is not connected'))
  }

  private dispatch(command: Command): Promise<unknown> {
    this.client.sendCommand(command)
    return command.promise
  }

  private readonly onReady = (): void => {
    void this.recover()
  }

  private readonly onClose = (): void => {
    this.connection++
    this.owner.disconnected()
    this.notConnected()
  }

  private async recover(): Promise<void> {
    const { connection } = this
    if (this.recovering === connection) return
    this.recovering = connection
    const isWanted = (): boolean =>
      connection === this.connection &&
      this.client.status === 'ready' &&
      (this.state === 'starting' || this.state === 'down')
    while (isWanted()) {
      try {
        await this.owner.prepare(this.prepared !== connection)
        this.prepared = connection
        if (!isWanted() || this.owner.isBehind()) continue
        this.state = 'up'
        this.endStart()
        this.owner.up()
      } catch (error) {
        if (isWanted()) this.trip(error)
        await this.outlast(this.probe)
        await sleep(RETRY_DELAY, undefined, { ref: false })
      }
    }
    if (this.recovering === connection) this.recovering = -1
  }

  private async recoverShard(address: string, key: string, cause: unknown): Promise<void> {
    const outage = unavailable(`The Redis node ${address}`, cause)
    this.downShards.set(address, outage)
    this.owner.report(goingDown(outage))
    while (this.state !== 'closed') {
      if (this.isUp) {
        // GETEX counts as a write, so no replica answers in the master's place.
        const probe = this.dispatch(this.command('getex', [key]))
        const failure = await withDeadline(probe, this.timeout).then(ignore, isOutage)
        if (!failure) break
        await this.outlast(probe)
      }
      await sleep(RETRY_DELAY, undefined, { ref: false })
    }
    this.downShards.delete(address)
  }

  /** One probe at a time, so that nothing piles up on a frozen server. */
  private async outlast(probe: Promise<unknown> | undefined): Promise<void> {
    // A frozen master sends no redirection, so ioredis would never learn of its successor.
    const timer = setInterval(() => {
      if (this.state === 'closed') clearInterval(timer)
      else if (this.client.status === 'ready') this.client.refreshSlotsCache?.()
    }, SLOT_REFRESH_INTERVAL).unref()
    await probe?.catch(ignore)
    clearInterval(timer)
  }
}

function isOutage(error: unknown): boolean {
  return !isRefusal(error) || OUTAGE.test(error.message)
}

function unavailable(what: string, cause: unknown): OutputCacheError {
  const message = `${what} is unavailable: ${isError(cause) ? cause.message : cause}`
  return new OutputCacheError('ERR_OUTPUT_CACHE_UNAVAILABLE', message, { cause })
}

/** Under a code of its own, since `ERR_OUTPUT_CACHE_UNAVAILABLE` means "reported already". */
function goingDown({ message, cause }: OutputCacheError): OutputCacheError {
  return new OutputCacheError('ERR_OUTPUT_CACHE_STORE', message, { cause })
}

function ignore(): void {}
