import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { subscribe } from 'node:diagnostics_channel'
import { test } from 'node:test'
import { createOutputCache, memoryStore } from 'http-output-cache'
import { type Inspector, type InspectorOptions, inspector } from 'http-output-cache/inspector'
import { prometheusMetrics } from 'http-output-cache/metrics'
import { type RedisStoreOptions, redisStore } from 'http-output-cache/redis'
import {
  installPostgresTriggers,
  type PollChangesOptions,
  type PostgresChangesOptions,
  type PostgresClient,
  type PostgresPool,
  type PostgresTable,
  type PostgresTriggerOptions,
  pollChanges,
  postgresChanges,
  uninstallPostgresTriggers,
} from 'http-output-cache/sql'
import { Redis } from 'ioredis'
import pg from 'pg'
import { Registry, register } from 'prom-client'
import { has, serve, site, until } from './site.js'

const [redisPort, postgres] = process.argv.slice(2)
const duration = 60

test('Redis', async (t) => {
  const client = new Redis(Number(redisPort), '127.0.0.1')
  t.after(() => client.disconnect())
  const prefix = `${randomUUID()}:`
  const options: RedisStoreOptions = {
    client,
    prefix,
    timeout: 10,
    maxDuration: '1h',
    maxSilence: 5,
  }
  const [a, b] = ['a', 'b'].map((name) =>
    site({ duration }, { layers: [memoryStore(), redisStore(options)], now: Date.now }, () => name),
  )
  await until(async () => (await a.get()).age)
  await until(async () => (await b.get()).text === 'a')
  assert.ok((await client.keys(`${prefix}*`)).length > 0)
  has(b.cache.stats().layers[1], { name: 'redis', available: true })

  const plain = createOutputCache({ layers: [redisStore({ client })] })
  await until(() =>
    plain
      .data()
      .put('item', 1)
      .catch(() => false),
  )
  assert.ok((await client.keys('oc:*')).length > 0)
  await Promise.all([a.cache, b.cache, plain].map((cache) => cache.close()))
})

test('PostgreSQL, and polling', async () => {
  const own = new pg.Pool(JSON.parse(postgres))
  const pool: PostgresPool = own
  const client: PostgresClient = await pool.connect()
  await client.query('CREATE TABLE items (id int PRIMARY KEY); CREATE TABLE notes (id int)')
  const tables: PostgresTable[] = ['items', { table: 'notes', key: 'id' }]
  const triggers: PostgresTriggerOptions = { pool, tables }
  await installPostgresTriggers(triggers)

  let version = 1
  const listening: PostgresChangesOptions = { pool, interval: 1, timeout: '10s' }
  const polling: PollChangesOptions = { query: () => ({ rows: [['items', version]] }) }
  const databases = {
    shop: postgresChanges(listening),
    old: pollChanges({ ...polling, interval: 0.05, timeout: 10 }),
  }
  const { cache, get } = site({ duration, sqlDependency: 'shop:items;old:items' }, { databases })
  for (const change of [
    () => client.query('INSERT INTO items VALUES ($1)', [1]),
    () => version++,
  ]) {
    await until(async () => (await get()).age)
    const { text } = await get()
    await change()
    await until(async () => (await get()).text !== text)
  }

  await cache.close()
  await uninstallPostgresTriggers({ pool, tables: 'notes' })
  await uninstallPostgresTriggers({ pool })
  assert.deepEqual((await client.query('SELECT 1 FROM pg_trigger')).rows, [])
  client.release()
  await own.end()
})

test('metrics and diagnostics channels', async () => {
  const { cache, answers } = site({ duration })
  const registry = new Registry()
  prometheusMetrics(cache, registry)
  prometheusMetrics(createOutputCache())
  const heard = new Set<string>()
  const channels = ['hit', 'miss', 'store', 'store-call']
  for (const name of channels) subscribe(`http-output-cache:${name}`, () => heard.add(name))
  await answers('/', '/')

  assert.deepEqual(heard, new Set(channels))
  assert.match(await registry.metrics(), /^output_cache_requests_total\{outcome="hit".*\} 1$/m)
  const names =
    `requests_total stale_hits_total early_hits_total collapsed_hits_total bypasses_total
    refusals_total stores_total stored_bytes_total served_bytes_total time_saved_seconds_total
    render_duration_seconds evictions_total evicted_bytes_total invalidations_total errors_total
    store_duration_seconds store_errors_total entries bytes max_bytes layer_up`.split(/\s+/)
  for (const name of names) assert.ok(register.getSingleMetric(`output_cache_${name}`), name)
})

test('the inspector', async () => {
  const options: InspectorOptions = { authorize: async (req) => req.headers.role === 'admin' }
  const inspect: Inspector = inspector(createOutputCache(), options)
  const get = serve(inspect)
  has(await get(), { status: '403' })
  assert.match(String((await get('/', { role: 'admin' }))['content-type']), /^text\/html/)
  const json = await get('/?format=json', { role: 'admin' })
  assert.match(String(json['content-type']), /^application\/json/)
})
