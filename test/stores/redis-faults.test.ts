import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { describe, expect, test, vi } from 'vitest'
import { peer } from '../fixtures/redis-peer.js'
import { type Major, startCluster, startRedis, startSentinel, until } from '../support/redis.js'

vi.setConfig({ testTimeout: 60_000 })

const UNAVAILABLE = { code: 'ERR_OUTPUT_CACHE_UNAVAILABLE' }
const UNDELIVERED = { code: 'ERR_OUTPUT_CACHE_UNDELIVERED' }

/** `a` reaches Redis through the proxy, `b` directly. */
async function setUp(major: Major = 6, options = {}) {
  const redis = await startRedis()
  const proxy = await redis.proxy()
  const client = await redis.connect({ port: proxy.port, retryStrategy: () => 50 }, major)
  const a = peer({ client, timeout: 0.5, ...options })
  const b = peer({ client: await redis.connect({ retryStrategy: () => 50 }) })
  await until(() => a.store.mark())
  a.reports.length = 0
  const back = () => until(() => a.store.isAvailable())
  return { redis, proxy, client, a, b, back }
}

describe.each([5, 6] as const)('ioredis %i', (major) => {
  test('a frozen Redis is reported once, gets one probe, and is used again', async () => {
    const { proxy, a, back } = await setUp(major)
    await a.put('k')
    proxy.freeze()
    await expect(a.get('k')).rejects.toMatchObject(UNAVAILABLE)
    const commands = () => [...proxy.links][0]?.sent.match(/\r\nevalsha\r\n/g)?.length ?? 0
    const before = commands()
    for (let n = 0; n < 100; n++) await expect(a.get(`k${n}`)).rejects.toMatchObject(UNAVAILABLE)
    proxy.restore()
    await back()
    expect(commands() - before).toBeLessThan(4)
    expect(await a.value('k')).toBe('k')
    expect(a.reports).toMatchObject([{ code: 'ERR_OUTPUT_CACHE_STORE' }])
  })

  test('down at the start: nothing enters the offline queue, and it recovers', async () => {
    const redis = await startRedis()
    await redis.stop()
    const client = redis.client({ retryStrategy: () => 50 }, major)
    const a = peer({ client })
    await expect(a.get('k')).rejects.toMatchObject(UNAVAILABLE)
    await expect(a.store.mark()).rejects.toMatchObject(UNAVAILABLE)
    await expect(a.store.invalidate(['o'], false)).rejects.toMatchObject(UNDELIVERED)
    expect(client).toHaveProperty('offlineQueue.length', 0)
    await redis.start()
    await until(() => a.store.isAvailable())
    expect(await a.put('k')).toBeTypeOf('number')
    expect(a.reports).toHaveLength(1)
  })

  test('queued invalidations are delivered with no further call', async () => {
    const { proxy, a, b } = await setUp(major)
    for (const key of ['hard', 'soft', 'kept']) await a.put(key, { tags: [key] })
    const { heard } = await b.listen()
    proxy.cut()
    await expect(a.store.invalidate(['hard'], false)).rejects.toMatchObject(UNDELIVERED)
    await expect(a.store.invalidate(['hard', 'soft'], true)).rejects.toMatchObject(UNDELIVERED)
    proxy.restore()
    await until(() => heard.includes('soft soft'))
    expect(await b.get('hard')).toBeUndefined()
    expect((await b.get('soft'))?.staleAt).toBeTypeOf('number')
    expect(await b.get('kept')).toMatchObject({ staleAt: undefined })
  })

  test('a write that lands late is refused if its tag was invalidated meanwhile', async () => {
    const { proxy, a, b, back } = await setUp(major)
    const since = await a.store.mark()
    proxy.freeze()
    await expect(a.put('k', {}, { since })).rejects.toMatchObject(UNAVAILABLE)
    await b.store.invalidate(['o'], false)
    proxy.restore()
    await back()
    expect(await b.get('k')).toBeUndefined()
  })

  test('a silent subscription loses trust, is replaced, and resets first', async () => {
    const { proxy, a, b } = await setUp(major, { maxSilence: 1 })
    const { heard, isLive } = await a.listen()
    proxy.subscribers[0]?.freeze()
    await b.store.invalidate(['o'], false)
    await until(() => heard.length > 0 && isLive())
    expect(heard).toEqual(['reset'])
    await b.store.delete('k')
    await until(() => heard.includes('changed k'))
  })

  test('after a failover to a replica that lagged, an invalidated item stays gone', async () => {
    const sentinel = await startSentinel()
    const a = peer({ client: await sentinel.connect({ retryStrategy: () => 50 }, major) })
    const { heard, isLive } = await a.listen()
    await a.put('k')
    await sentinel.replicated()
    await sentinel.replica.admin.config('SET', 'masterauth', 'wrong')
    await sentinel.replica.admin.config('SET', 'masteruser', 'nobody')
    await sentinel.replica.admin.client('KILL', 'TYPE', 'master')
    await a.store.invalidate(['o'], false)
    await sentinel.failover()
    const b = peer({ client: await sentinel.connect({}, major) })
    await until(() => b.store.mark())
    expect(await b.get('k')).toBeUndefined()
    await until(() => heard.includes('reset') && isLive())
    await b.put('new')
    await until(() => heard.includes('changed new'))
  })
})

test('a restart from an old snapshot revives nothing and honours no mark', async () => {
  const { redis, a, b, back } = await setUp()
  await a.put('k')
  const since = await a.store.mark()
  await redis.admin.save()
  await b.store.invalidate(['o'], false)
  await redis.restart()
  await until(() => a.reports.length > 0)
  await back()
  expect(await a.get('k')).toBeUndefined()
  expect(await a.put('k', {}, { since })).toBe('invalidated')
})

test('a write held up well past its deadline does not replace a newer one', async () => {
  const { redis, proxy, a, b, back } = await setUp()
  const since = await a.store.mark()
  await b.put('k', { value: 'new' })
  proxy.freeze()
  await expect(a.put('k', { value: 'old' }, { since })).rejects.toMatchObject(UNAVAILABLE)
  await redis.admin.set('timer', '', 'PX', 1500)
  await until(async () => !(await redis.admin.exists('timer')))
  proxy.restore()
  await back()
  expect(await b.value('k')).toBe('new')
})

test('a lease that an outage has left behind is released afterwards', async () => {
  const { proxy, a, b } = await setUp()
  for (const key of ['unreleased', 'kept']) await a.store.lease(key, 'a', 600_000)
  for (const link of proxy.links) link.freeze('replies')
  await expect(a.store.lease('unanswered', 'a', 600_000)).rejects.toMatchObject(UNAVAILABLE)
  await expect(a.store.release('unreleased', 'a', 0)).rejects.toMatchObject(UNAVAILABLE)
  proxy.restore()
  for (const key of ['unanswered', 'unreleased']) {
    await until(async () => (await b.store.lease(key, 'b', 1000)) === 'acquired')
  }
  expect(await b.store.lease('kept', 'b', 1000)).toBe('held')
})

test('a full queue of invalidations becomes one of everything', async () => {
  const { proxy, a, b } = await setUp()
  await a.put('page')
  await a.put('data', { tags: ['d'] })
  const { heard } = await b.listen()
  proxy.cut()
  const tags = Array.from({ length: 10_001 }, (_, n) => `t${n}`)
  await until(() => !a.store.isAvailable())
  await expect(a.store.invalidate(tags, true)).rejects.toMatchObject(UNDELIVERED)
  proxy.restore()
  await until(() => heard.length > 0)
  expect(heard).toEqual(['hard o,d'])
  expect([await b.get('page'), await b.get('data')]).toEqual([undefined, undefined])
})

test('a busy event loop is not taken for a slow Redis', async () => {
  const { a } = await setUp()
  await a.put('k', { value: 'x'.repeat(50_000) })
  const read = a.value('k')
  await new Promise(setImmediate)
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000)
  expect(await read).toHaveLength(50_000)
  expect(a.reports).toEqual([])
})

test('out of memory, a write is full and takes the earlier item; invalidation works', async () => {
  const { redis, a } = await setUp()
  await a.put('k')
  await a.put('other', { tags: ['x'] })
  await redis.admin.config('SET', 'maxmemory', '1')
  expect(await a.put('k')).toBe('full')
  expect([await a.value('k'), await a.value('other')]).toEqual([undefined, 'other'])
  await a.store.invalidate(['x'], false)
  expect(await a.get('other')).toBeUndefined()
  expect(a.reports).toEqual([])
})

test('works for a user without INFO, and says so where it may not publish', async () => {
  const redis = await startRedis()
  const open = async (username: string, ...rules: string[]) => {
    await redis.admin.call('ACL', 'SETUSER', username, 'on', '>pw', '~oc:*', '+@all', ...rules)
    return peer({
      client: await redis.connect({ username, password: 'pw', enableReadyCheck: false }),
    })
  }
  const limited = await open('limited', '&oc:*', '-@dangerous')
  await limited.put('k')
  expect(await limited.value('k')).toBe('k')
  const mute = await open('mute', 'resetchannels')
  await expect(mute.get('k')).rejects.toMatchObject(UNAVAILABLE)
  expect(mute.reports).toMatchObject([{ message: expect.stringMatching(/publish|channel/i) }])
})

test('one frozen master of a cluster takes only its own items away', async () => {
  const cluster = await startCluster()
  const a = peer({ client: await cluster.connect(), timeout: 0.5 })
  await until(() => a.store.mark())
  const keys = Array.from({ length: 40 }, (_, n) => `k${n}`)
  for (const key of keys) await a.put(key)
  const held = await cluster.onMasters((admin) => admin.keys('*'))
  const at = held.findIndex((names) => !names.some((name) => name.includes('registry')))
  a.reports.length = 0
  cluster.nodes[at]?.freeze()
  const results = await Promise.allSettled(keys.map(a.value))
  expect(results.filter((each) => each.status === 'rejected')).toHaveLength(held[at]?.length ?? 0)
  await a.store.invalidate(['x'], false)
  expect(a.reports).toHaveLength(1)
  cluster.nodes[at]?.thaw()
  expect(await until(() => Promise.all(keys.map(a.value)))).toEqual(keys)
})

test('a subscribed store does not keep its process alive', async () => {
  const { port } = await startRedis()
  const args = ['--import', 'tsx', 'test/fixtures/redis-exit.ts', String(port)]
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 30_000 })
  expect(stdout).toBe('live\n')
})
