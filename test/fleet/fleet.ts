/**
 * Servers that share one Redis, each with its own cache and connections, all in this process.
 * `/page` answers `fleet.content` and carries the tag `page`.
 */
import { randomUUID } from 'node:crypto'
import { memoryStore, type OutputCacheOptions, type Store } from '../../src/index.js'
import { type RedisStoreOptions, redisStore } from '../../src/store/redis/index.js'
import type { RequestOptions } from '../support/client.js'
import {
  type Deployment,
  HOST,
  type Link,
  type Major,
  RedisCluster,
  type RedisServer,
  type TcpProxy,
  until,
} from '../support/redis.js'
import { type Framework, frameworks, type Reply, Site } from '../support/site.js'

export const UNAVAILABLE = 'fwd=bypass; detail=unavailable'
export const UNDELIVERED = { code: 'ERR_OUTPUT_CACHE_UNDELIVERED' }

export interface ServerOptions {
  major?: Major
  keyPrefix?: string
  /** `false` makes Redis the only layer. */
  memory?: Parameters<typeof memoryStore>[0] | false
  redis?: Omit<RedisStoreOptions, 'client'>
  cache?: OutputCacheOptions
  framework?: Framework
  /** Seconds by which its clock is ahead. */
  skew?: number
  /** Goes through proxies, which are `server.network`. */
  proxied?: boolean
  /** `false` where Redis is down. */
  wait?: boolean
}

/** The proxies between one server and each Redis node. */
export class Network {
  constructor(readonly proxies: TcpProxy[]) {}

  get links(): Link[] {
    return this.proxies.flatMap((proxy) => [...proxy.links])
  }

  get subscribers(): Link[] {
    return this.links.filter((link) => link.subscriber)
  }

  /** All that the open connections for commands have sent. */
  get sent(): string {
    return this.links.map((link) => (link.subscriber ? '' : link.sent)).join('')
  }

  cut(): void {
    for (const proxy of this.proxies) proxy.cut()
  }

  freeze(): void {
    for (const proxy of this.proxies) proxy.freeze()
  }

  restore(): void {
    for (const proxy of this.proxies) proxy.restore()
  }
}

export class Server extends Site {
  network = new Network([])
  shared!: Store
  /** Awaited by the handler of `/page` once it has read the content. */
  hold: (() => Promise<unknown>) | undefined

  /** Behind a load balancer every server sees the same host. */
  override request(path: string, options: RequestOptions = {}) {
    return super.request(path, { ...options, headers: { host: 'shop.test', ...options.headers } })
  }

  layer(name: 'memory' | 'redis') {
    const layer = this.cache.stats().layers.find((each) => each.name === name)
    if (!layer) throw new Error(`No ${name} layer`)
    return layer
  }

  /** Asks until the answer is a hit: from the nearest layer, so that it is sure to hold a copy. */
  warm(path = '/page'): Promise<Reply> {
    const hits = () => this.cache.stats().layers[0]?.hits ?? 0
    return until(async () => {
      const before = hits()
      const reply = await this.get(path)
      return reply.hit && hits() > before ? reply : undefined
    })
  }

  /** Asks until the answer has that text. */
  serves(text: string, path = '/page'): Promise<unknown> {
    return until(async () => (await this.get(path)).text === text)
  }
}

export class Fleet {
  content = 'old'
  readonly prefix = `${randomUUID().slice(0, 8)}:`
  readonly servers: Server[] = []

  constructor(
    readonly redis: Deployment,
    readonly defaults: ServerOptions = {},
  ) {}

  get runs(): number {
    return this.servers.reduce((sum, server) => sum + server.runs, 0)
  }

  keys(): Promise<string[]> {
    return this.redis.keys(`*${this.prefix}*`)
  }

  /** Declares a route on every server. */
  page(...route: Parameters<Site['page']>): void {
    for (const server of this.servers) server.page(...route)
  }

  async pair(first?: ServerOptions, second?: ServerOptions): Promise<[Server, Server]> {
    return [await this.add(first), await this.add(second)]
  }

  async add(own: ServerOptions = {}): Promise<Server> {
    const options = { ...this.defaults, ...own }
    const { major, keyPrefix = '', memory, skew = 0, wait = true } = options
    const { proxies, route } = options.proxied ? await this.#proxies() : { proxies: [], route: {} }
    const settings = {
      keyPrefix,
      retryStrategy: () => 50,
      clusterRetryStrategy: () => 50,
      ...route,
    }
    const client = wait
      ? await this.redis.connect(settings, major)
      : this.redis.client(settings, major)
    // A cluster client connects to a node on first use, which may be after a fault has been set.
    if (wait && 'nodes' in client) await Promise.all(client.nodes().map((node) => node.ping()))
    const shared = redisStore({ client, prefix: this.prefix, timeout: 10, ...options.redis })
    const server = new Server(options.framework ?? (frameworks[1] as Framework), {
      layers: memory === false ? [shared] : [memoryStore(memory), shared],
      // Redis keeps real time, so the cache has to.
      now: () => Date.now() + skew * 1000,
      ...options.cache,
    })
    server.shared = shared
    server.network = new Network(proxies)
    server.page('/page', { duration: 600, tags: ['page'] }, async () => {
      const { content } = this
      await server.hold?.()
      return content
    })
    this.servers.push(server)
    if (wait) await this.#settle(server)
    return server
  }

  /** Waits for the subscription, by way of a page that no test uses, and forgets its events. */
  async #settle(server: Server): Promise<void> {
    const path = `/probe-${randomUUID()}`
    server.route(
      'GET',
      path,
      server.cached({ duration: 1 }),
      server.middleware(() => 'probe'),
    )
    await server.warm(path)
    for (const events of Object.values(server.events)) events.length = 0
  }

  async #proxies(): Promise<{ proxies: TcpProxy[]; route: object }> {
    if (!(this.redis instanceof RedisCluster)) {
      const proxy = await (this.redis as RedisServer).proxy()
      return { proxies: [proxy], route: { port: proxy.port } }
    }
    const proxies: TcpProxy[] = []
    const natMap: Record<string, object> = {}
    for (const node of this.redis.nodes) {
      const proxy = await node.proxy()
      proxies.push(proxy)
      natMap[`${HOST}:${node.port}`] = { host: HOST, port: proxy.port }
    }
    return { proxies, route: { natMap } }
  }
}

/** The next event of that name on a server. Call it before what causes the event. */
export function next(server: Server, name: 'store' | 'refuse' | 'invalidate'): Promise<unknown> {
  return new Promise((resolve) => server.cache.on(name, resolve))
}

/** A miss, once its page is in Redis. */
export async function fill(server: Server, path = '/page', headers = {}): Promise<Reply> {
  const stored = next(server, 'store')
  const reply = await server.get(path, headers)
  if (!/^fwd=(miss|stale)$/.test(reply.cacheStatus ?? '')) {
    throw new Error(`${path} was to be stored, but its status is ${reply.cacheStatus}`)
  }
  await stored
  return reply
}
