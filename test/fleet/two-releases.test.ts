/** The Redis store of an earlier release and this one, on one Redis, as during a deploy. */
import { describe, expect, test, vi } from 'vitest'
import { createDataCache, memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'
import { redisStore as earlierStore } from '../fixtures/earlier-redis-store.js'
import { peer } from '../fixtures/redis-peer.js'
import { type Deployment, startCluster, startRedis, until } from '../support/redis.js'
import { frameworks } from '../support/site.js'
import { Server } from './fleet.js'

vi.setConfig({ testTimeout: 60_000 })

const origin = { content: 'first' }

async function serverOn(redis: Deployment, store: typeof redisStore) {
  const client = await redis.connect({ retryStrategy: () => 20 })
  const layers = [memoryStore(), store({ client, timeout: 10 })]
  const server = new Server(frameworks[1]!, { layers, now: Date.now })
  server.page('/page', { duration: 600, tags: ['page'] }, () => origin.content)
  await server.warm()
  return Object.assign(server, { data: server.cache.data() })
}

type Member = Awaited<ReturnType<typeof serverOn>>

async function expectShared(from: Member, to: Member): Promise<void> {
  await to.warm()
  origin.content += ', changed'
  await from.cache.invalidateTags('page')
  await to.serves(origin.content)
  await to.warm()
  const { runs } = from
  expect((await from.warm()).text).toBe(origin.content)
  expect(from.runs).toBe(runs)

  await from.data.put('k', 1)
  const { lock, version } = (await from.data.getAndLock('k'))!
  await expect(to.data.getAndLock('k')).rejects.toThrow(/locked/)
  expect(await to.data.getItem('k')).toMatchObject({ value: 1, version })
  expect(await to.data.putAndUnlock('k', 2, lock)).toBe(true)
  await until(async () => (await from.data.get('k')) === 2)
  await from.data.remove('k')
  await until(async () => !(await to.data.has('k')))
}

test.each([
  ['one Redis', startRedis],
  ['a cluster', startCluster],
])('pages, items, locks and invalidations cross both ways on %s', async (_, start) => {
  const redis = await start()
  const earlier = await serverOn(redis, earlierStore)
  await earlier.data.put('before', 'kept')
  const later = await serverOn(redis, redisStore)
  expect([later.runs, await later.data.get('before')]).toEqual([0, 'kept'])
  await expectShared(earlier, later)
  await expectShared(later, earlier)
  expect([...earlier.errors, ...later.errors]).toEqual([])
})

describe.each([
  ['the earlier release', [earlierStore, redisStore]],
  ['this release', [redisStore, earlierStore]],
] as const)('where %s is the first to meet a restarted server', (_, [first, second]) => {
  test('nothing removed comes back, and they go on sharing', async () => {
    const redis = await startRedis()
    const author = await serverOn(redis, earlierStore)
    await author.data.put('removed', 1)
    await redis.admin.save()
    origin.content += ', changed'
    await author.cache.invalidateTags('page')
    await author.data.remove('removed')
    await redis.stop()
    await author.cache.close()
    await redis.start()

    const [a, b] = [await serverOn(redis, first), await serverOn(redis, second)]
    for (const each of [a, b]) expect((await each.get('/page')).text).toBe(origin.content)
    await expectShared(a, b)
    await expectShared(b, a)
    const earlier = first === earlierStore ? a : b
    for (const each of [earlier, a, b]) expect(await each.data.get('removed')).toBeUndefined()
  })
})

test('what the earlier release has ended at a restart stays ended after the next', async () => {
  const redis = await startRedis()
  const later = peer({ client: await redis.connect({ retryStrategy: () => 20 }) })
  const keys = Array.from({ length: 200 }, (_, n) => `k${n}`)
  for (const key of keys) await later.put(key, { tags: ['d'] })
  await later.store.close()
  for (const store of [redisStore, earlierStore, redisStore]) {
    await redis.admin.save()
    await redis.restart()
    const data = createDataCache({
      layers: [store({ client: await redis.connect(), timeout: 10 })],
    })
    await data.has('any')
    await data.close()
  }
  // Some entries are still there to be misjudged.
  expect(await redis.keys('oc:v:*')).not.toEqual([])
  const reader = peer({ client: await redis.connect() })
  expect((await Promise.all(keys.map(reader.value))).filter(Boolean)).toEqual([])
})
