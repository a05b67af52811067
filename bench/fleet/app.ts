/** One server of the fleet, as a user would write it. Its argument is `AppSettings` as JSON. */
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { get } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import express from 'express'
import { Cluster, Redis } from 'ioredis'
import { expressCache } from '../../adapters/express.js'
import { createOutputCache, memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'

interface Address {
  host: string
  port: number
}

export type Connection = Address | { sentinels: Address[]; name: string } | { nodes: Address[] }

export interface AppSettings {
  name: string
  release: string
  redis: Connection
  /** The URL of the checker's database. */
  database: string
  /** These two are in milliseconds. */
  offlineDuration?: number
  timeout?: number
  /** A fault to put in, which the checker has to find. */
  without?: 'invalidation' | 'release'
}

const settings: AppSettings = JSON.parse(process.argv[2] ?? '')
const { name, release, redis, database, offlineDuration, timeout, without } = settings

const client = 'nodes' in redis ? new Cluster(redis.nodes) : new Redis(redis)
client.on('error', () => {})
const cache = createOutputCache({
  layers: [memoryStore(), redisStore({ client, timeout })],
  release: without === 'release' ? undefined : release,
  defaults: { duration: '1h', offlineDuration },
})
cache.on('error', () => {})
const cached = expressCache(cache)

const app = express()
app.get('/pages/:page', cached(), async (req, res) => {
  res.outputCache.tag(`page-${req.params.page}`)
  const [row] = await once(get(`${database}/${req.params.page}/${name}`), 'response')
  res.json({ value: Number(await text(row)), release })
})
app.get('/probes/:id', cached(), (_, res) => {
  res.send(randomUUID())
})
app.post('/pages/:page/changed', async (req, res) => {
  try {
    if (without !== 'invalidation') await cache.invalidateTags(`page-${req.params.page}`)
    res.send('resolved')
  } catch (error) {
    if ((error as { code?: string }).code !== 'ERR_OUTPUT_CACHE_UNDELIVERED') throw error
    res.send('rejected')
  }
})

const server = app.listen(0, '127.0.0.1', () => {
  process.send?.((server.address() as AddressInfo).port)
})
server.keepAliveTimeout = 0
// The channel closes at a deploy, and also if the checker dies.
process.on('disconnect', () => cache.close().finally(() => process.exit()))
