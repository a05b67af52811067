import { type EventEmitter, errorMonitor } from 'node:events'
import { isError } from '../../../../errors.js'
import type {
  Argument,
  ClientListener,
  ClientOptions,
  Connection,
  OnFailure,
  OwnConnection,
  UserClient,
} from '../routes/route.js'
import type { SingleClient } from '../routes/single.js'
import { lifetime } from './own-connection.js'

/** What the three kinds of node-redis client have in common. */
export interface NodeRedis extends EventEmitter {
  readonly isOpen: boolean
  /** A cluster of version 5 has none. */
  readonly isReady?: boolean
  /** Counts the connections of a single client. */
  readonly socketEpoch?: number
  /** The `keyPrefix` of version 6. */
  readonly _keyPrefix?: string | Buffer
}

export interface NodeOptions {
  readonly url?: string | undefined
  readonly socket?: object | undefined
  readonly database?: number | undefined
}

/** What the store uses of a client from `createClient()`. */
export interface NodeRedisNode extends NodeRedis {
  readonly options?: NodeOptions
  connect(): Promise<unknown>
  destroy(): void
  unref(): void
  duplicate(options: object): NodeRedisNode
  sendCommand(args: readonly (string | Buffer)[], options: object): Promise<unknown>
  subscribe(channels: string[], hear: (text: string) => void): Promise<unknown>
}

/** Milliseconds between two looks at a client that is connecting, and at any other. */
const QUICK_POLL = 10
const POLL = 100

/** These replace the client's own. The keys are RESP's markers of bulk and simple strings. */
const COMMAND_OPTIONS = {
  typeMapping: { 36: Buffer, 43: Buffer },
  timeout: undefined,
  abortSignal: undefined,
  asap: false,
}

/** The store does its own reconnecting, and its connections take no part in client-side caching. */
const OWN_OPTIONS = {
  url: undefined,
  disableOfflineQueue: true,
  pingInterval: undefined,
  clientSideCache: undefined,
  emitInvalidate: false,
  maintNotifications: 'disabled',
  commandOptions: undefined,
}

/**
 * Looks at the client on a timer. Its kinds and versions differ in the events that they emit, and
 * a listener that is added and removed again can detach the user's: see `monitorErrors`.
 */
export class NodeRedisClient<Redis extends NodeRedis> implements UserClient {
  readonly resends: number = 0
  private wasOpen = false
  private hasFailed = false
  /** The connection that the listener has been told of. */
  private known: number | undefined

  constructor(protected readonly redis: Redis) {}

  get options(): ClientOptions {
    return { keyPrefix: this.redis._keyPrefix?.toString(), db: this.database() }
  }

  get status(): UserClient['status'] {
    if (!this.redis.isOpen) return this.wasOpen ? 'ended' : 'idle'
    const connection = this.connection()
    if (this.known !== undefined) return connection === this.known ? 'ready' : 'away'
    return this.hasFailed ? 'away' : 'connecting'
  }

  /** node-redis never connects by itself, and the user's own `connect()` would throw afterwards. */
  start(): void {}

  watch(listener: ClientListener): () => void {
    let timer: NodeJS.Timeout | undefined
    let last = this.status
    const look = (): void => {
      const connection = this.connection()
      const isLost = this.known !== undefined && connection !== this.known
      const isNew = connection !== undefined && connection !== this.known
      this.wasOpen ||= this.redis.isOpen
      if (isLost) this.hasFailed = true
      this.known = connection
      const { status } = this
      const hasStopped = status !== last && (status === 'away' || status === 'ended')
      last = status
      clearTimeout(timer)
      timer = setTimeout(look, status === 'connecting' ? QUICK_POLL : POLL).unref()
      if (isLost || hasStopped) listener.lost()
      if (isNew) listener.ready()
      else listener.changed?.()
    }
    const unmonitor = monitorErrors(this.redis, () => {
      if (this.connection() === undefined) this.hasFailed ||= this.failsAtFirstError()
      look()
    })
    look()
    return () => {
      clearTimeout(timer)
      unmonitor()
    }
  }

  protected database(): number | undefined {
    return undefined
  }

  protected isReady(): boolean {
    return this.redis.isReady === true
  }

  /** A cluster or a Sentinel client reports each seed that is down, and goes on to the next. */
  protected failsAtFirstError(): boolean {
    return false
  }

  private connection(): number | undefined {
    return this.redis.isOpen && this.isReady() ? (this.redis.socketEpoch ?? 0) : undefined
  }
}

export class NodeRedisSingle extends NodeRedisClient<NodeRedisNode> implements SingleClient {
  private readonly own = connectionOf(this.redis)

  send(name: string, args: readonly Argument[]): Promise<unknown> {
    return this.own.send(name, args)
  }

  received(): number {
    return this.own.received()
  }

  dial(onFailure: OnFailure): OwnConnection {
    return copy(this.redis, {}, onFailure)
  }

  protected override database(): number | undefined {
    return this.redis.options?.database
  }

  protected override failsAtFirstError(): boolean {
    return true
  }
}

/** Opens a connection with the settings of `model`. A `socket` among `options` replaces its own. */
export function copy(
  model: NodeRedisNode,
  options: NodeOptions,
  onFailure: OnFailure,
): OwnConnection {
  // `destroy()` does not reach a socket that is still connecting.
  const abort = new AbortController()
  const socket = {
    ...(options.socket ?? model.options?.socket),
    reconnectStrategy: false,
    socketTimeout: undefined,
    signal: abort.signal,
  }
  const redis = model.duplicate({ ...OWN_OPTIONS, ...options, socket })
  const connect = (fail: OnFailure): Promise<unknown> => {
    redis.on('error', fail).unref()
    return redis.connect()
  }
  const destroy = (): void => {
    try {
      redis.destroy()
    } catch {
      // Version 5 throws where the socket has closed already.
    }
    abort.abort()
  }
  return {
    ...lifetime(connect, destroy, onFailure),
    ...connectionOf(redis),
    subscribe: (channels, hear) => redis.subscribe(channels, (text) => hear(text)),
  }
}

/** node-redis does not show its socket, so whole replies count as progress. */
export function connectionOf(redis: NodeRedisNode): Connection {
  let replies = 0
  return {
    received: () => replies,
    send: async (name, args) => {
      const reply = await call(name, args, (words, options) => redis.sendCommand(words, options))
      replies++
      return reply
    },
  }
}

/** Sends a command by way of `send`, and gives a refusal the name that ioredis gives it. */
export async function call(
  name: string,
  args: readonly Argument[],
  send: (words: (string | Buffer)[], options: object) => Promise<unknown>,
): Promise<unknown> {
  const words = args.map((arg) => (typeof arg === 'number' ? String(arg) : arg))
  try {
    return await send([name.toUpperCase(), ...words], COMMAND_OPTIONS)
  } catch (cause) {
    if (!isError(cause) || !isErrorReply(cause)) throw cause
    throw Object.assign(new Error(cause.message, { cause }), { name: 'ReplyError' })
  }
}

/** A minifier renames the classes, but Redis begins nearly every refusal with a code in capitals. */
function isErrorReply({ constructor: { name }, message }: Error): boolean {
  return /^(SimpleError|BlobError|ErrorReply)$/.test(name) || /^[A-Z]{3,} /.test(message)
}

/**
 * Hears errors without handling them. The object that a user holds inherits from the emitter, and
 * is cut off from it when its own count of listeners falls to 0, so another heir does the counting.
 */
function monitorErrors(redis: NodeRedis, hear: () => void): () => void {
  const count = { value: Number.POSITIVE_INFINITY, writable: true }
  const heir: EventEmitter = Object.create(redis, { _eventsCount: count })
  heir.setMaxListeners(0).on(errorMonitor, hear)
  return () => heir.off(errorMonitor, hear)
}
