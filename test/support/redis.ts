/**
 * Real redis-server processes on free loopback ports. Without the binary a test fails.
 *
 *   test('...', async () => {
 *     const redis = await startRedis()              // or startCluster(), startSentinel()
 *     const client = await redis.connect({ keyPrefix: 'app:' }, 5)   // ready; ioredis 6 by default
 *     const other = redis.client()                  // not waited for: the server may be down
 *   })
 *
 *   const cluster = forSuite(startCluster)          // one for a file or a describe; cluster() in tests
 *
 * All       `client`, `connect`, `keys()` (of every master), `onMasters((admin) => ...)`, `close()`.
 *           `await connectWith(library)` for any of `LIBRARIES`; `nodeRedis()` is not yet connected.
 * Single    `port`, `admin`, `stop()`, `start()`, `restart()`, `freeze()`, `thaw()`,
 *           `await redis.proxy()`. `startRedis(['maxmemory 2mb'])` adds lines of configuration.
 * Cluster   `nodes` (three singles); `stop`, `start`, `freeze` and `thaw` act on all of them.
 *           `startCluster({ replicas: true })` adds `replicas`, `shardWith(pattern)`, `replicated()`,
 *           `plannedFailover(shard)`, `promoted(shard)` (after a stop or a freeze) and `settled()`.
 * Sentinel  `master`, `replica`, `replicated()`, `failover()` (kills the master), `plannedFailover()`,
 *           `promoted()` (after a freeze). `startSentinel({ sentinels: 3 })` for more than one.
 * Proxy     `redis.client({ port: proxy.port })`, then `cut()`, `freeze()`, `delay(ms)`, `restore()`,
 *           on the proxy or on one of `proxy.links` or `proxy.subscribers`: see proxy.ts.
 *           `proxy.target = port` sends new connections elsewhere.
 * TLS       Give the `config` of `certificate()`, from redis/tls.ts, to any of the three.
 * Waiting   `await until(() => condition)` polls.
 *
 * Servers, and the clients and proxies made from them, end with the test that made them, or else
 * with the suite. Clients ignore their own `error` events.
 */
import { afterAll, beforeAll } from 'vitest'
import { type ClusterSetup, RedisCluster } from './redis/cluster.js'
import { RedisSentinel, type SentinelSetup } from './redis/sentinel.js'
import { type Deployment, RedisServer } from './redis/server.js'

export type { Link, TcpProxy } from './proxy.js'
export {
  Deployment,
  LIBRARIES,
  type Library,
  loadNodeRedis,
  type Major,
  until,
} from './redis/server.js'
export { HOST } from './redis-process.js'
export { RedisCluster, RedisSentinel, RedisServer }

export const startRedis = (config: string[] = []) => new RedisServer().open(config)
export const startCluster = (setup: ClusterSetup = {}) => new RedisCluster().open(setup)
export const startSentinel = (setup: SentinelSetup = {}) => new RedisSentinel().open(setup)

/** One deployment for all tests of the enclosing file or `describe`. */
export function forSuite<T extends Deployment>(start: () => Promise<T>): () => T {
  let deployment: T
  beforeAll(async () => {
    deployment = await start()
  }, 60_000)
  afterAll(() => deployment?.close())
  return () => deployment
}
