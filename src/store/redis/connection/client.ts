import { type Check, invalid } from '../../../options/check.js'
import { ioredisRoute, isIoredis } from './clients/ioredis.js'
import { type NodeRedisNode, NodeRedisSingle } from './clients/node-redis.js'
import { type NodeRedisCluster, NodeRedisClusterClient } from './clients/node-redis-cluster.js'
import { type NodeRedisSentinel, NodeRedisSentinelClient } from './clients/node-redis-sentinel.js'
import { ClusterRoute } from './routes/cluster.js'
import type { Route } from './routes/route.js'
import { SentinelRoute } from './routes/sentinel.js'
import { SingleRoute } from './routes/single.js'

/** Described by shape, so that neither library has to be installed, and any version of one fits. */
export type RedisClient = IoredisShape | NodeRedisShape

/** What is used of a client from ioredis. */
interface IoredisShape {
  readonly status: string
  readonly isCluster: boolean
  connect(): Promise<unknown>
  duplicate(): unknown
  sendCommand(command: never): unknown
}

/** What is used of a client from node-redis. */
interface NodeRedisShape {
  readonly isOpen: boolean
  connect(): Promise<unknown>
  destroy(): unknown
  sendCommand(...args: never[]): unknown
}

const EXPECTED =
  'an ioredis client, from new Redis() or new Cluster(), or one of node-redis 5 or 6, from createClient(), createSentinel() or createCluster()'

/** Gives what makes a route over the client. Each store needs one of its own. */
export const redisClient: Check<() => Route> = (value, option) => {
  if (isIoredis(value)) return () => ioredisRoute(value)
  const client = value as Record<string, unknown> | null | undefined
  const has = (...methods: string[]): boolean =>
    methods.every((name) => typeof client?.[name] === 'function')
  // node-redis 4 has no `destroy`.
  if (typeof client?.isOpen === 'boolean' && has('sendCommand', 'destroy')) {
    if (has('getMasterNode', '_execute')) {
      return () => new SentinelRoute(new NodeRedisSentinelClient(value as NodeRedisSentinel))
    }
    if (has('nodeClient')) {
      return () => new ClusterRoute(new NodeRedisClusterClient(value as NodeRedisCluster))
    }
    if (has('duplicate', 'unref')) {
      return () => new SingleRoute(new NodeRedisSingle(value as NodeRedisNode))
    }
  }
  // Another library's client, or a URL, would be printed with its password.
  return invalid(option, value ? typeof value : value, EXPECTED)
}
