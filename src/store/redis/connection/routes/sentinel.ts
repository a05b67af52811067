import { ignore } from '../faults.js'
import type {
  Address,
  Argument,
  Connection,
  OnFailure,
  OwnConnection,
  Route,
  RouteListener,
  UserClient,
  Verdict,
} from './route.js'
import { isSame, type SentinelGroup, SentinelWatch } from './sentinel-watch.js'

export interface SentinelSetup {
  /** Absent where the client does not reveal how to reach its Sentinels. */
  readonly group: SentinelGroup | undefined
  /** Where the user's client is connected, for want of a `group`. */
  followed?(): Address | undefined
  dial(master: Address, onFailure: OnFailure): OwnConnection
}

export interface SentinelClient extends UserClient {
  /** `undefined` until the client has come far enough to tell. */
  setup(): Promise<SentinelSetup> | undefined
}

interface Master {
  readonly address: Address
  readonly connection: OwnConnection
  isOpen: boolean
}

/** Milliseconds between questions to the Sentinels that announce nothing, or to all in an outage. */
const POLL_INTERVAL = 250
/** The others are asked on every so many polls, in case an announcement was lost. */
const FULL_POLL = 4
/** Milliseconds that a former master has to answer the commands under way. */
const GRACE = 250
const BLIND =
  'The Redis store cannot ask the Sentinels of this client, so it notices a failover only when the client does. See "Sentinel" in docs/redis.md.'

/**
 * Follows the Sentinels on connections of the store's own. The user's client stays on a replaced
 * master until its socket closes, which takes ten seconds after a planned failover and may never
 * happen on a hung one. It only lends its settings, and the route ends when it ends.
 */
export class SentinelRoute implements Route {
  private listener: RouteListener | undefined
  private unwatch: () => void = ignore
  private starting: Promise<unknown> | undefined
  private setup: SentinelSetup | undefined
  private watch: SentinelWatch | undefined
  private ticker: NodeJS.Timeout | undefined
  private master: Master | undefined

  constructor(readonly client: SentinelClient) {}

  get isReady(): boolean {
    return this.master?.isOpen === true
  }

  get socket(): Connection['socket'] {
    return this.master?.connection.socket
  }

  open(listener: RouteListener): void {
    this.listener = listener
    this.unwatch = this.client.watch({
      ready: () => this.begin(),
      lost: () => {
        if (this.client.status === 'ended') this.stop()
        if (!this.starting) listener.lost()
      },
    })
    this.begin()
  }

  close(): void {
    this.unwatch()
    this.stop()
  }

  start(): boolean {
    this.client.start()
    this.begin()
    return this.starting !== undefined || this.client.status === 'connecting'
  }

  send(name: string, args: readonly Argument[]): Promise<unknown> {
    return (this.master as Master).connection.send(name, args)
  }

  received(): number {
    return this.master?.connection.received() ?? 0
  }

  dial(onFailure: OnFailure): OwnConnection | undefined {
    return this.master && this.setup?.dial(this.master.address, onFailure)
  }

  /** The connection itself may be what is broken, so it is made anew, to whichever master is named. */
  reroute(): void {
    this.drop(new Error('the master does not take commands'))
    this.poll('all')
  }

  async confirm(): Promise<Verdict> {
    const { master, watch } = this
    return master && watch ? watch.confirm(master.address) : 'unknown'
  }

  private begin(): void {
    if (this.starting || this.client.status === 'idle' || this.client.status === 'ended') return
    const starting: Promise<unknown> | undefined = this.client.setup()?.then(
      (setup) => this.starting === starting && this.run(setup),
      (cause) => {
        if (this.starting !== starting) return
        this.starting = undefined
        this.listener?.lost(cause)
        this.ticker = setTimeout(() => this.begin(), POLL_INTERVAL * FULL_POLL).unref()
      },
    )
    this.starting = starting
  }

  private run(setup: SentinelSetup): void {
    this.setup = setup
    if (setup.group) this.watch = new SentinelWatch(setup.group, (master) => this.follow(master))
    else this.listener?.warn(BLIND)
    let polls = 0
    const tick = (): void =>
      this.poll(!this.isReady || polls++ % FULL_POLL === 0 ? 'all' : 'unsubscribed')
    clearTimeout(this.ticker)
    this.ticker = setInterval(tick, POLL_INTERVAL).unref()
    tick()
  }

  private poll(which: 'all' | 'unsubscribed'): void {
    const { watch } = this
    if (!watch) {
      const followed = this.setup?.followed?.()
      if (followed) this.follow(followed)
      return
    }
    void watch.poll(which).then(() => {
      const { failure } = watch
      if (failure && !this.master && this.watch === watch) this.listener?.lost(failure)
    })
  }

  private follow(address: Address): void {
    const { master: former, setup, listener } = this
    if (!setup || (former && isSame(former.address, address))) return
    const connection = setup.dial(address, (cause) => {
      if (this.master === master) this.drop(cause)
    })
    const master: Master = { address, connection, isOpen: false }
    this.master = master
    connection.opened.then(() => {
      master.isOpen = true
      if (this.master === master) listener?.ready()
    }, ignore)
    if (!former) return
    setTimeout(() => former.connection.close(), GRACE).unref()
    listener?.moved()
  }

  private drop(cause: unknown): void {
    this.master?.connection.close()
    this.master = undefined
    this.listener?.lost(cause)
  }

  private stop(): void {
    clearTimeout(this.ticker)
    this.watch?.close()
    this.master?.connection.close()
    this.starting = undefined
    this.setup = undefined
    this.watch = undefined
    this.master = undefined
  }
}
