import { createRequire } from 'node:module'
import { setTimeout as sleep } from 'node:timers/promises'
import { Cluster, type ClusterOptions, Redis, type RedisOptions } from 'ioredis'
import { Cluster as Cluster5, Redis as Redis5 } from 'ioredis5'
import { onTestFinished } from 'vitest'
import type { Native } from '../framework.js'
import { TcpProxy } from '../proxy.js'
import { HOST, RedisProcess } from '../redis-process.js'

export type Major = 5 | 6
export type NodeRedis = Native
export type Library = (typeof LIBRARIES)[number]

export const LIBRARIES = ['ioredis 6', 'ioredis 5', 'node-redis 6', 'node-redis 5'] as const

export const ioredis = {
  5: { Redis: Redis5 as unknown as typeof Redis, Cluster: Cluster5 as unknown as typeof Cluster },
  6: { Redis, Cluster },
}

const require = createRequire(import.meta.url)

/** Loaded on first use, since each has a thousand modules. */
export const nodeRedis = {
  get 5(): Native {
    return require('redis5')
  },
  get 6(): Native {
    return require('redis')
  },
}

/** Loading blocks the event loop, for long enough on a busy machine to silence an open store. */
export const loadNodeRedis = (): unknown => [nodeRedis[5], nodeRedis[6]]

/** Resolves with the first truthy result. A throw counts as "not yet". */
export async function until<T>(
  condition: () => T | Promise<T>,
  timeout = 20_000,
): Promise<NonNullable<T>> {
  const end = performance.now() + timeout
  let cause: unknown
  while (performance.now() < end) {
    try {
      const result = await condition()
      if (result) return result
    } catch (error) {
      cause = error
    }
    await sleep(20)
  }
  throw new Error(`Still not true after ${timeout} ms: ${condition}`, { cause })
}

export abstract class Deployment<Client extends Redis | Cluster = Redis | Cluster> {
  readonly #cleanups: (() => unknown)[] = []

  constructor() {
    endWithTest(() => this.close())
  }

  protected abstract masters(): RedisServer[]
  protected abstract create(options: object, major: Major): Client
  protected abstract createNodeRedis(options: object, major: Major): NodeRedis

  client(options: RedisOptions | ClusterOptions = {}, major: Major = 6): Client {
    const client = this.create(options, major)
    client.on('error', () => {})
    this.own(() => client.disconnect())
    return client
  }

  async connect(options: RedisOptions | ClusterOptions = {}, major: Major = 6): Promise<Client> {
    const client = this.client(options, major)
    await new Promise((resolve) => client.once('ready', resolve))
    return client
  }

  /** A node-redis client on which `connect()` has not been called. */
  nodeRedis(options: object = {}, major: Major = 6): NodeRedis {
    const client = this.createNodeRedis(options, major)
    client.on('error', () => {})
    // A Sentinel client's `destroy()` waits for a discovery that a stopped server never ends.
    this.own(() => void (async () => client.destroy())().catch(() => {}))
    return client
  }

  /** A connected client of that library, with its default options unless others are given. */
  async connectWith(library: Library, options: object = {}): Promise<Client | NodeRedis> {
    const major = Number(library.at(-1)) as Major
    if (library.startsWith('ioredis')) return this.connect(options, major)
    const client = this.nodeRedis(options, major)
    await client.connect()
    return client
  }

  /** Runs `work` on each master, over a connection of its own. */
  onMasters<T>(work: (admin: Redis) => Promise<T>): Promise<T[]> {
    return Promise.all(this.masters().map((master) => work(master.admin)))
  }

  async keys(pattern = '*'): Promise<string[]> {
    return (await this.onMasters((admin) => admin.keys(pattern))).flat().sort()
  }

  async close(): Promise<void> {
    for (const cleanup of this.#cleanups.splice(0).reverse()) await cleanup()
  }

  protected own(cleanup: () => unknown): void {
    this.#cleanups.push(cleanup)
    endWithTest(cleanup)
  }

  protected async launch(config: string[], args?: string[]): Promise<RedisServer> {
    const server = new RedisServer()
    this.own(() => server.close())
    return server.open(config, args)
  }
}

export class RedisServer extends Deployment<Redis> {
  /** The test's own connection, for looking and meddling. */
  admin!: Redis
  readonly #process = new RedisProcess()

  async open(config: string[], args: string[] = []): Promise<this> {
    this.own(() => this.#process.close())
    await this.#process.launch(args.length > 0 ? config : ['save ""', ...config], args)
    const tls = this.#process.isSecure ? { rejectUnauthorized: false } : undefined
    this.admin = await this.connect({ retryStrategy: () => 50, maxRetriesPerRequest: null, tls })
    return this
  }

  get port(): number {
    return this.#process.port
  }

  /** One field of INFO. */
  async info(field: string): Promise<string | undefined> {
    return new RegExp(`^${field}:(.*)$`, 'm').exec(await this.admin.info())?.[1]
  }

  /** Resolves once this replica has all that `master` has now. */
  async caughtUpWith(master: RedisServer): Promise<void> {
    const target = Number(await master.info('master_repl_offset'))
    await until(async () => {
      const isLinked = (await this.info('master_link_status')) === 'up'
      return isLinked && Number(await this.info('master_repl_offset')) >= target
    })
  }

  stop = () => this.#process.stop()
  start = () => this.#process.start()
  restart = () => this.#process.restart()
  freeze = () => this.#process.freeze()
  thaw = () => this.#process.thaw()

  proxy(port = this.port): Promise<TcpProxy> {
    const proxy = new TcpProxy(port)
    this.own(() => proxy.close())
    return proxy.listen()
  }

  protected masters(): RedisServer[] {
    return [this]
  }

  protected create(options: RedisOptions, major: Major): Redis {
    return new ioredis[major].Redis({ host: HOST, port: this.port, ...options }) as Redis
  }

  protected createNodeRedis(options: { socket?: object }, major: Major): NodeRedis {
    const socket = { host: HOST, port: this.port, ...options.socket }
    return nodeRedis[major].createClient({ ...options, socket })
  }
}

function endWithTest(cleanup: () => unknown): void {
  try {
    onTestFinished(async () => void (await cleanup()))
  } catch {
    // Not in a test: `forSuite` closes the deployment, and with it all that it owns.
  }
}
