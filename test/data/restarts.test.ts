import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createDataCache, memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'
import { peer } from '../fixtures/redis-peer.js'
import { Fleet } from '../fleet/fleet.js'
import {
  type Deployment,
  type RedisServer,
  startCluster,
  startRedis,
  startSentinel,
  until,
} from '../support/redis.js'

vi.setConfig({ testTimeout: 60_000 })

const CONTENDED = { code: 'ERR_OUTPUT_CACHE_CONTENDED' }
const QUICK = { retryStrategy: () => 20, clusterRetryStrategy: () => 20 }

/** One process's data cache. With `memory`, it has subscribed. */
async function open(redis: Deployment, { memory = false, timeout = 10, ...options } = {}) {
  const store = redisStore({ client: await redis.connect({ ...QUICK, ...options }), timeout })
  const data = createDataCache({ layers: memory ? [memoryStore(), store] : [store] })
  onTestFinished(() => data.close())
  const errors: string[] = []
  data.on('error', (error) => errors.push(error.message))
  if (memory) {
    await data.put('warm', 1)
    await until(async () => (await data.get('warm')) && data.stats().layers[0]!.hits > 0)
  }
  /** Unlike a read, a write rejects while Redis is away. */
  const back = () => until(() => data.put('back', 1))
  return Object.assign(data, { errors, back })
}

/** A process that reaches Redis only when the test lets it. */
async function openBehindProxy(redis: RedisServer, options = {}) {
  const proxy = await redis.proxy()
  return Object.assign(await open(redis, { ...options, port: proxy.port }), { proxy })
}

describe.each<[string, () => Promise<[Deployment, () => Promise<unknown>]>]>([
  [
    'two restarts from the AOF',
    async () => {
      const redis = await startRedis(['appendonly yes', 'appendfsync no'])
      const twice = async () => {
        await redis.restart()
        await (await open(redis)).back()
        await redis.restart()
      }
      return [redis, twice]
    },
  ],
  [
    'a restart from a snapshot',
    async () => {
      const redis = await startRedis()
      return [redis, () => redis.admin.save().then(redis.restart)]
    },
  ],
  [
    'a Sentinel failover',
    async () => {
      const redis = await startSentinel({ downAfter: 1000 })
      return [redis, () => redis.replicated().then(() => redis.failover())]
    },
  ],
])('%s', (_, start) => {
  test('items, versions, expiries, dependencies and locks stay', async () => {
    const [redis, disrupt] = await start()
    const [a, b] = [await open(redis, { memory: true }), await open(redis)]
    await a.put('parent', 1, { duration: 600 })
    await a.put('child', 2, { dependsOn: { keys: ['parent'] } })
    await a.put('tagged', 3, { tags: ['things'] })
    await a.put('removed', 4)
    await a.put('invalidated', 5, { tags: ['old'] })
    await b.remove('removed')
    await b.invalidateTags('old')
    await b.addOrUpdate('counter', 7, (n) => n + 1)
    const { lock, version, expiresAt } = (await a.getAndLock('parent', 600))!

    await disrupt()
    for (const each of [await open(redis), a, b]) {
      await each.back()
      const parent = await each.getItem('parent')
      expect(parent).toMatchObject({ value: 1, version })
      expect(parent?.expiresAt).toBeCloseTo(expiresAt!, -3)
      const keys = ['child', 'tagged', 'removed', 'invalidated']
      expect(await Promise.all(keys.map((key) => each.get(key)))).toEqual([
        2,
        3,
        undefined,
        undefined,
      ])
      await expect(each.getAndLock('parent')).rejects.toMatchObject(CONTENDED)
    }
    expect(await b.update('counter', (n) => n + 1)).toBe(8)
    expect(await b.putAndUnlock('parent', 9, lock)).toBe(true)
    expect((await b.getIfNewer('parent', version))?.value).toBe(9)
    await b.invalidateTags('things')
    expect([await b.get('child'), await b.get('tagged')]).toEqual([undefined, undefined])
  })
})

describe('a server that lacks changes', () => {
  test.each([
    ['remove', (data) => data.remove('k', 'r')],
    ['put', (data) => data.put('k', 'new', 'r')],
    ['expire', (data) => data.expire('k', undefined, 'r')],
    ['invalidateTags', (data) => data.invalidateTags('things')],
    ['clearRegion', (data) => data.clearRegion('r')],
    ['remove of a parent', (data) => data.remove('parent', 'r')],
  ])('does not undo a %s, and keeps the other items', async (_, change) => {
    const redis = await startRedis()
    const data = await open(redis)
    await data.put('parent', 1, 'r')
    await data.put('k', 'old', { region: 'r', tags: ['things'], dependsOn: { keys: ['parent'] } })
    await data.put('other', 'kept')
    await redis.admin.save()
    await change(data)
    await redis.restart()
    await until(() => data.get('other'))
    expect(await data.get('k', 'r')).toBeUndefined()
    expect(await (await open(redis)).get('k', 'r')).toBeUndefined()
  })

  test('does not undo them where it lacks their repetition too', async () => {
    const redis = await startRedis()
    const data = await open(redis)
    await data.put('k', 'old')
    await redis.admin.save()
    await data.remove('k')
    for (let restarts = 0; restarts < 2; restarts++) {
      await redis.restart()
      await data.back()
      expect(await (await open(redis)).get('k')).toBeUndefined()
    }
  })

  test('is told by a process that has only heard of them', async () => {
    const redis = await startRedis()
    const [author, listener] = [await open(redis), await open(redis, { memory: true })]
    for (const key of ['k', 'other']) await author.put(key, 'old')
    await author.put('tagged', 'old', { tags: ['things'] })
    await until(async () => (await listener.get('tagged')) === 'old')
    await redis.admin.save()
    await author.remove('k')
    await author.invalidateTags('things')
    await until(async () => !(await listener.has('tagged')))
    await author.close()
    await redis.restart()
    await listener.back()
    const later = await open(redis)
    const found = await Promise.all(['k', 'tagged', 'other'].map((key) => later.get(key)))
    expect(found).toEqual([undefined, undefined, 'old'])
  })

  test('is not used by a process that cannot name them, until their authors have', async () => {
    const redis = await startRedis()
    const [a, b] = [await openBehindProxy(redis), await open(redis)]
    const keys = Array.from({ length: 300 }, (_, n) => `k${n}`)
    await Promise.all([...keys, 'other'].map((key) => a.put(key, 'old')))
    await redis.admin.save()
    await Promise.all(keys.map((key, n) => (n % 3 ? a : b).remove(key)))
    expect(await b.get('k1')).toBeUndefined()
    a.proxy.cut()
    await redis.restart()
    await until(async () => (await redis.keys('oc:v:*')).length === 201)
    expect(await b.get('k1')).toBeUndefined()
    a.proxy.restore()
    await b.back()
    const left = []
    for await (const [key] of b.entries()) left.push(key)
    expect(left.sort()).toEqual(['back', 'other'])
  })

  test('loses its earlier items if nobody can name them, and that is reported', async () => {
    const redis = await startRedis()
    const [author, reader] = [await open(redis), await open(redis)]
    await author.put('k', 'old')
    await redis.admin.save()
    await author.remove('k')
    await author.close()
    expect(await reader.get('k')).toBeUndefined()
    await redis.restart()
    const later = await open(redis)
    await later.put('since', 'kept')
    await reader.back()
    expect([await later.get('k'), await later.get('since')]).toEqual([undefined, 'kept'])
    expect(reader.errors.filter((text) => /no process could name/.test(text))).toHaveLength(1)
  })

  test('keeps its items if they concern pages only, however many they are', async () => {
    const redis = await startRedis()
    const [data, pages] = [await open(redis), peer({ client: await redis.connect() })]
    await data.put('k', 'kept')
    await redis.admin.save()
    await pages.put('page')
    await pages.store.delete('page')
    await pages.store.close()
    await data.get('k')
    await redis.restart()
    await data.back()
    expect(await data.get('k')).toBe('kept')
  })

  test('told late, ends the copies and pages made meanwhile, and no newer item', async () => {
    const redis = await startRedis()
    const late = await openBehindProxy(redis)
    await late.put('price', 'old', { tags: ['prices'] })
    await late.put('k', 'old')
    await redis.admin.save()
    await late.invalidateTags('prices')
    await late.remove('k')
    late.proxy.cut()
    await redis.restart()
    const server = await new Fleet(redis, { redis: { prefix: 'oc:' } }).add()
    const data = server.cache.data()
    server.page('/price', { duration: 600 }, async () => (await data.get('price')) ?? 'none')
    expect((await server.warm('/price')).text).toBe('old')
    await data.put('k', 'newer')
    // One more takeover does not make the server forget what it lacks.
    await redis.admin.save()
    await redis.restart()
    await server.warm('/price')

    late.proxy.restore()
    await server.serves('none', '/price')
    expect(await data.get('k')).toBe('newer')
  })

  test('is noticed without INFO by a process that knows of them', async () => {
    const redis = await startRedis(['user default on nopass ~* &* +@all -info'])
    const data = await open(redis, { enableReadyCheck: false })
    for (const key of ['k', 'other']) await data.put(key, 'old')
    await redis.admin.save()
    await data.remove('k')
    await redis.restart()
    await data.back()
    expect([await data.get('k'), await data.get('other')]).toEqual([undefined, 'old'])
  })
})

test('a cluster keeps its items, and an idle process repeats what a failover has lost', async () => {
  const redis = await startCluster({ replicas: true })
  const author = await open(redis, { timeout: 1 })
  await until(async () => (await author.put('k', 'old')) && author.put('other', 'kept'))
  await until(() => author.put('k', 'old', { tags: ['things'] }))
  const { version } = (await author.getItem('other'))!
  await redis.replicated()
  const shard = await redis.shardWith('*registry*')
  const { admin } = redis.replicas[shard]!
  await admin.config('SET', 'masterauth', 'wrong', 'masteruser', 'nobody')
  await admin.client('KILL', 'TYPE', 'master')
  await until(() => author.invalidateTags('things').then(() => true))
  await redis.plannedFailover(shard, 'TAKEOVER')

  const later = await open(redis)
  await until(async () => !(await later.has('k')) && later.has('other'))
  expect(await later.getItem('other')).toMatchObject({ value: 'kept', version })
  expect(await later.get('k')).toBeUndefined()
})
