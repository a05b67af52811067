import { setTimeout as sleep } from 'node:timers/promises'
import {
  HOST,
  type RedisCluster,
  type RedisSentinel,
  type RedisServer,
  startCluster,
  startRedis,
  startSentinel,
} from '../../test/support/redis.js'
import type { Connection } from './app.js'
import type { Database } from './database.js'
import type { Servers } from './servers.js'

/** What a fault can act on, beside Redis. */
export interface Stage {
  servers: Servers
  database: Database
  /** Milliseconds for which Redis stays away, where no replica takes over. */
  outage: number
}

export interface Scenario {
  title: string
  /** The fault ends with the promotion of a replica. */
  promotes?: boolean
  /** Redis stays in reach, so `offlineDuration` has no part in it. */
  keepsRedis?: boolean
  /** Further milliseconds to watch afterwards. */
  aftermath?: number
  open(): Promise<{
    connection: Connection
    /** Resolves once the fleet could be whole again. */
    fault(stage: Stage): Promise<unknown>
    /** Runs once caching is back. */
    afterwards?(stage: Stage): Promise<unknown>
    close(): Promise<void>
  }>
}

type Fault<Redis> = (redis: Redis, stage: Stage) => Promise<unknown>

const addressOf = ({ port }: RedisServer) => ({ host: HOST, port })

function onSingle(fault: Fault<RedisServer>): Scenario['open'] {
  return async () => {
    const redis = await startRedis()
    const connection = addressOf(redis)
    return { connection, fault: (stage) => fault(redis, stage), close: () => redis.close() }
  }
}

function onSentinel(fault: Fault<RedisSentinel>): Scenario['open'] {
  return async () => {
    const redis = await startSentinel()
    return {
      connection: { sentinels: redis.sentinels.map(addressOf), name: redis.name },
      fault: (stage) => fault(redis, stage),
      // A new process finds the new master, whichever one the others are on.
      afterwards: ({ servers }) => servers.add(),
      close: () => redis.close(),
    }
  }
}

/** The fault strikes the master that has the registry, which every request needs. */
function onCluster(fault: (redis: RedisCluster, shard: number) => Promise<void>): Scenario['open'] {
  return async () => {
    const redis = await startCluster({ replicas: true })
    return {
      connection: { nodes: redis.nodes.map(addressOf) },
      fault: async () => fault(redis, await redis.shardWith('*{*}*')),
      close: () => redis.close(),
    }
  }
}

export const SCENARIOS = {
  freeze: {
    title: 'Redis freezes',
    open: onSingle(async (redis, { outage }) => {
      redis.freeze()
      await sleep(outage)
      redis.thaw()
    }),
  },
  kill: {
    title: 'Redis is killed, and restarts empty',
    open: onSingle(async (redis, { outage }) => {
      await redis.stop()
      await sleep(outage)
      await redis.start()
    }),
  },
  'sentinel-planned': {
    title: 'Sentinel: planned failover',
    promotes: true,
    // Sentinel demotes the old master about ten seconds later.
    aftermath: 8000,
    open: onSentinel((redis) => redis.plannedFailover()),
  },
  'sentinel-kill': {
    title: 'Sentinel: the master is killed',
    promotes: true,
    open: onSentinel((redis) => redis.failover()),
  },
  'sentinel-hang': {
    title: 'Sentinel: the master hangs',
    promotes: true,
    open: onSentinel((redis) => {
      redis.master.freeze()
      return redis.promoted()
    }),
  },
  'cluster-planned': {
    title: 'Cluster: planned failover',
    promotes: true,
    open: onCluster((redis, shard) => redis.plannedFailover(shard)),
  },
  'cluster-kill': {
    title: 'Cluster: a master is killed',
    promotes: true,
    open: onCluster(async (redis, shard) => {
      await redis.nodes[shard]?.stop()
      await redis.promoted(shard)
    }),
  },
  'cluster-hang': {
    title: 'Cluster: a master hangs',
    promotes: true,
    open: onCluster((redis, shard) => {
      redis.nodes[shard]?.freeze()
      return redis.promoted(shard)
    }),
  },
  'lease-holder': {
    title: 'A server is killed while it holds a lease',
    keepsRedis: true,
    open: onSingle(async (_, { servers, database }) => {
      const holder = await database.hangNextQuery()
      await servers.remove(holder).kill()
    }),
  },
  deploy: {
    title: 'A rolling deploy',
    keepsRedis: true,
    open: onSingle(async (_, { servers, outage }) => {
      const earlier = servers.active.map(({ settings }) => settings.name)
      for (const name of earlier) {
        await servers.add('second')
        await sleep(outage / earlier.length)
        await servers.remove(name).drain()
      }
    }),
  },
} satisfies Record<string, Scenario>

export type ScenarioName = keyof typeof SCENARIOS
