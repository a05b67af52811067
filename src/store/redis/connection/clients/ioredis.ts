import type { EventEmitter } from 'node:events'
import type { Socket } from 'node:net'
import { ignore } from '../faults.js'
import { type ClusterClient, ClusterRoute } from '../routes/cluster.js'
import {
  type Address,
  type Argument,
  addressText,
  type ClientListener,
  type ClientOptions,
  type OnFailure,
  type OwnConnection,
  type Route,
  type UserClient,
} from '../routes/route.js'
import { type SentinelClient, SentinelRoute, type SentinelSetup } from '../routes/sentinel.js'
import { type SingleClient, SingleRoute } from '../routes/single.js'
import { lifetime } from './own-connection.js'

interface Command {
  readonly promise: Promise<unknown>
  /** Called each time that the command is written to a connection. */
  toWritable(socket: unknown): unknown
}

type CommandClass = new (name: string, args: readonly Argument[]) => Command

interface Options extends ClientOptions, Address {
  readonly sentinels?: readonly Partial<Address>[] | null
  readonly name?: string
  readonly Connector?: unknown
  readonly natMap?: Record<string, Address> | ((address: string) => Address | null) | null
  readonly updateSentinels?: boolean
  readonly tls?: unknown
  readonly enableTLSForSentinelMode?: boolean
  readonly sentinelTLS?: unknown
  readonly sentinelUsername?: string
  readonly sentinelPassword?: string
}

/** What the store uses of a `Redis` or a `Cluster`. */
export interface Ioredis extends EventEmitter {
  readonly status: string
  readonly isCluster: boolean
  readonly options: Options
  /** Of a `Redis`, once it has begun to connect. */
  readonly stream?: Socket
  readonly condition?: { readonly select?: number } | null
  /** Of a `Cluster`: the addresses that serve each slot, the master first. */
  readonly slots: readonly (readonly string[] | undefined)[]
  /** Of a `Cluster`. */
  nodes(role: 'all'): Ioredis[]
  /** Of a `Cluster`. */
  refreshSlotsCache(done: () => void): void
  connect(): Promise<unknown>
  disconnect(): void
  duplicate(options: object): Ioredis
  ping(): unknown
  sendCommand(command: Command): unknown
  subscribe(...channels: string[]): Promise<unknown>
}

const STATUSES: Readonly<Record<string, UserClient['status']>> = {
  wait: 'idle',
  connecting: 'connecting',
  connect: 'connecting',
  ready: 'ready',
  end: 'ended',
}

/** The store does its own reconnecting, on timers that do not keep the process alive. */
const OWN_OPTIONS = {
  lazyConnect: true,
  retryStrategy: null,
  reconnectOnError: null,
  enableOfflineQueue: false,
  enableAutoPipelining: false,
  enableReadyCheck: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 0,
}

const SENTINEL_PORT = 26379

export function isIoredis(value: unknown): value is Ioredis {
  const client = value as Partial<Ioredis> | null | undefined
  const methods = [client?.connect, client?.duplicate, client?.sendCommand, client?.ping]
  return typeof client?.status === 'string' && methods.every((each) => typeof each === 'function')
}

export function ioredisRoute(redis: Ioredis): Route {
  if (redis.isCluster) return new ClusterRoute(new IoredisCluster(redis))
  const { sentinels, Connector } = redis.options
  if (sentinels && !Connector) return new SentinelRoute(new IoredisSentinel(redis))
  return new SingleRoute(new IoredisSingle(redis))
}

class IoredisClient implements UserClient {
  resends = 0
  private readonly Command: CommandClass

  constructor(protected readonly redis: Ioredis) {
    this.Command = commandClassOf(redis, () => this.resends++)
  }

  get options(): ClientOptions {
    return this.redis.options
  }

  get status(): UserClient['status'] {
    return STATUSES[this.redis.status] ?? 'away'
  }

  /** Any command would connect a `lazyConnect` client, but would also wait in its offline queue. */
  start(): void {
    if (this.status === 'idle') this.redis.connect().catch(ignore)
  }

  watch(listener: ClientListener): () => void {
    const lost = (): void => listener.lost()
    const events = Object.entries({
      ready: () => listener.ready(),
      close: lost,
      end: lost,
      refresh: () => listener.changed?.(),
      '-node': (node: Ioredis) => listener.changed?.(addressText(node.options)),
    })
    for (const [name, hear] of events) this.redis.on(name, hear)
    return () => {
      for (const [name, hear] of events) this.redis.off(name, hear)
    }
  }

  protected sendOn(redis: Ioredis, name: string, args: readonly Argument[]): Promise<unknown> {
    const command = new this.Command(name, args)
    redis.sendCommand(command)
    return command.promise
  }

  /** Opens a connection with the settings of `model`, in the database that it has selected. */
  protected copy(model: Ioredis, options: object, onFailure: OnFailure): OwnConnection {
    const db = model.condition?.select ?? model.options.db
    const redis = model.duplicate({ ...OWN_OPTIONS, db, ...options })
    const unref = (): unknown => redis.stream?.unref()
    const connect = (fail: OnFailure): Promise<unknown> => {
      redis.on('error', fail).on('connect', unref)
      redis.on('close', () => fail(new Error('the connection closed')))
      // The socket exists by then, and may take long to connect.
      setImmediate(unref)
      return redis.connect()
    }
    const destroy = (): void => {
      redis.disconnect()
      redis.stream?.destroy()
    }
    return {
      ...lifetime(connect, destroy, onFailure),
      get socket() {
        return redis.stream
      },
      send: (name, args) => this.sendOn(redis, name, args),
      received: () => redis.stream?.bytesRead ?? 0,
      subscribe: (channels, hear) =>
        redis.on('message', (_channel: string, text: string) => hear(text)).subscribe(...channels),
    }
  }
}

class IoredisSingle extends IoredisClient implements SingleClient {
  get socket(): Socket | undefined {
    return this.redis.stream
  }

  send(name: string, args: readonly Argument[]): Promise<unknown> {
    return this.sendOn(this.redis, name, args)
  }

  received(): number {
    return this.redis.stream?.bytesRead ?? 0
  }

  dial(onFailure: OnFailure): OwnConnection {
    return this.copy(this.redis, {}, onFailure)
  }
}

class IoredisSentinel extends IoredisClient implements SentinelClient {
  async setup(): Promise<SentinelSetup> {
    const { options } = this.redis
    const { natMap } = options
    const dial = ({ host, port }: Address, own: object, onFailure: OnFailure): OwnConnection =>
      this.copy(this.redis, { host, port, sentinels: null, ...own }, onFailure)
    const forMaster = { tls: options.enableTLSForSentinelMode ? options.tls : undefined }
    const forSentinel = {
      username: options.sentinelUsername ?? null,
      password: options.sentinelPassword ?? null,
      tls: options.sentinelTLS,
      db: 0,
      readOnly: false,
      protocol: 2,
      replyMapping: 'legacy',
      maintNotifications: 'disabled',
      himportFieldsets: undefined,
    }
    return {
      dial: (master, onFailure) => dial(master, forMaster, onFailure),
      group: {
        name: String(options.name),
        seeds: (options.sentinels ?? []).map(({ host, port }) => ({
          host: host ?? 'localhost',
          port: Number(port ?? SENTINEL_PORT),
        })),
        discovers: options.updateSentinels !== false,
        translate: (address) => {
          const name = addressText(address)
          return (typeof natMap === 'function' ? natMap(name) : natMap?.[name]) ?? address
        },
        dial: (sentinel, onFailure) => dial(sentinel, forSentinel, onFailure),
      },
    }
  }
}

class IoredisCluster extends IoredisClient implements ClusterClient {
  masterOf(slot: number): string | undefined {
    return this.redis.slots[slot]?.[0]
  }

  isConnected(slot: number): boolean {
    return this.nodeOf(slot)?.status === 'ready'
  }

  sendTo(_key: string, name: string, args: readonly Argument[]): Promise<unknown> {
    return this.sendOn(this.redis, name, args)
  }

  async refresh(): Promise<void> {
    if (this.status === 'ready')
      await new Promise<void>((done) => this.redis.refreshSlotsCache(done))
  }

  dial(slot: number, onFailure: OnFailure): OwnConnection | undefined {
    const node = this.nodeOf(slot)
    return node && this.copy(node, {}, onFailure)
  }

  private nodeOf(slot: number): Ioredis | undefined {
    const master = this.masterOf(slot)
    return this.redis.nodes('all').find((node) => addressText(node.options) === master)
  }
}

/**
 * The `Command` class of the client's own copy of ioredis, taken from a command that is made but
 * not sent. Commands made with it get their replies as bytes and skip `keyPrefix`. They also skip
 * auto-pipelining, which picks a cluster's node by a script's first argument and not by its keys.
 */
function commandClassOf(redis: Ioredis, resent: () => void): CommandClass {
  const unsent = { options: {}, sendCommand: (command: Command) => command.constructor }
  return class extends (redis.ping.call(unsent) as CommandClass) {
    private wasWritten = false

    override toWritable(socket: unknown): unknown {
      if (this.wasWritten) resent()
      this.wasWritten = true
      return super.toWritable(socket)
    }
  }
}
