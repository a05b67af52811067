import { describe, expect, test, vi } from 'vitest'
import { codec, newPrefix, peer } from '../fixtures/redis-peer.js'
import { type Deployment, forSuite, startCluster, startRedis, until } from '../support/redis.js'

vi.setConfig({ testTimeout: 60_000 })

const HOUR = 3_600_000
const single = forSuite(startRedis)
const cluster = forSuite(startCluster)

describe.each([
  ['ioredis 6', single, {}, 6],
  ['ioredis 5, keyPrefix', single, { keyPrefix: 'app:', stringNumbers: true }, 5],
  ['cluster, ioredis 6', cluster, { keyPrefix: 'app:', enableAutoPipelining: true }, 6],
  ['cluster, ioredis 5', cluster, {}, 5],
] as const)('%s', (_, deployment, clientOptions, major) => {
  async function setUp(options = {}) {
    const redis: Deployment = deployment()
    const prefix = newPrefix()
    const client = await redis.connect(clientOptions, major)
    const admin = await redis.connect()
    const open = (skew = 0) => peer({ client, prefix, ...options }, skew)
    const ours = (part = '') => redis.keys(`*${prefix}${part}*`)
    const named = async (part: string) => (await ours(part))[0] as string
    return { redis, client, admin, prefix, open, ours, named, a: open(), b: open() }
  }

  test('hosts an hour apart each see times on their own clock', async () => {
    const { open } = await setUp()
    const [fast, slow] = [open(HOUR), open(-HOUR)]
    await fast.put('k')
    await fast.store.invalidate(['o'], true)
    const item = await slow.get('k')
    expect(item?.storedAt).toBeCloseTo(slow.now(), -4)
    expect(item?.staleAt).toBeCloseTo(slow.now(), -4)
    expect(item?.expiresAt).toBeCloseTo(slow.now() + 600_000, -4)
  })

  test('an item from a host whose clock has jumped ahead lives no longer for it', async () => {
    const { a, b } = await setUp()
    await a.put('first')
    a.clock.skew = HOUR
    await a.put('k')
    expect((await b.get('k'))?.expiresAt).toBeCloseTo(b.now() + 600_000, -4)
  })

  test('maxDuration caps the keep and the TTL, also after a touch', async () => {
    const { a, admin, named } = await setUp({ maxDuration: 60 })
    const version = (await a.put('k', { expiresAt: Infinity })) as number
    await a.store.touch('k', version, a.now() + HOUR)
    expect(await admin.pttl(await named('v:'))).toBeCloseTo(60_000, -4)
    expect((await a.get('k'))?.expiresAt).toBeGreaterThan(a.now() + HOUR / 2)
    a.clock.skew = 60_000
    expect(await a.get('k')).toBeUndefined()
  })

  test('a counter is atomic across processes', async () => {
    const { a, b, ours } = await setUp()
    const increment = async (each: typeof a) => {
      for (;;) {
        const item = await each.get('n')
        const next = { value: String(Number(item?.value ?? 0) + 1), expiresAt: Infinity }
        const result = await each.put('n', next, { ifVersion: item?.version ?? null })
        if (result !== 'conflict') return
      }
    }
    await Promise.all(Array.from({ length: 40 }, (_, n) => increment(n % 2 ? a : b)))
    expect(await a.value('n')).toBe('40')
    expect(await ours('v:')).toHaveLength(1)
  })

  test('a flood of invalidations is forgotten, kills no item and lets no old write in', async () => {
    const { a, admin, named } = await setUp()
    await a.put('kept', { tags: ['kept'], expiresAt: Infinity })
    const since = await a.store.mark()
    await a.store.invalidate(['late'], false)
    const flood = Array.from({ length: 12_000 }, (_, n) => `other${n}`)
    await a.store.invalidate(flood, false)
    expect(await admin.zcard(await named('*:recent'))).toBe(10_001)
    expect(await admin.hlen(await named('*:index'))).toBe(4)
    expect(await a.put('k', { tags: ['late'] }, { since })).toBe('invalidated')
    expect(await a.value('kept')).toBe('kept')
  })

  test('nothing is left once the items are gone, however they went', async () => {
    const { a, ours } = await setUp()
    await a.listen()
    await a.put('deleted', { expiresAt: Infinity })
    await a.put('shortened', { expiresAt: Infinity })
    await a.put('unread', { tags: ['x'], expiresAt: Infinity })
    await a.put('shortened', { expiresAt: a.now() + 200 })
    await a.store.delete('deleted')
    await a.store.invalidate(['x'], false)
    await a.store.lease('k', 'me', HOUR)
    await a.store.release('k', 'me', 0)
    expect(await ours()).not.toEqual([])
    await until(async () => (await ours()).length === 0)
  })

  test('a render that outlasts an empty registry is stored, unless it was overtaken', async () => {
    const { a, b, ours } = await setUp()
    const lapse = () => until(async () => (await ours()).length === 0)
    const since = await a.store.mark()
    await lapse()
    expect(await a.put('k', { expiresAt: a.now() + 1 }, { since })).toBeTypeOf('number')
    await b.store.invalidate(['o'], true)
    await lapse()
    expect(await a.put('k', {}, { since })).toBe('invalidated')
  })

  test.each(['index', 'expiries', 'recent'])('losing the %s revives nothing', async (part) => {
    const { a, admin, named } = await setUp()
    await a.put('k')
    const since = await a.store.mark()
    await a.store.invalidate(['o'], false)
    await admin.del(await named(`*:${part}`))
    expect(await a.put('late', {}, { since })).toBe('invalidated')
    await a.put('other')
    expect([await a.value('k'), await a.value('other')]).toEqual([undefined, 'other'])
  })

  test('a read removes a dead item', async () => {
    const { a, ours } = await setUp()
    await a.put('k', { tags: ['o', 'tnews'] })
    await a.store.invalidate(['tnews'], false)
    expect(await ours('v:')).toHaveLength(1)
    await a.get('k')
    expect(await ours('v:')).toEqual([])
  })

  test('a spoilt value is a miss and can be written over; only garbage is reported', async () => {
    const { a, admin, named } = await setUp()
    const spoilers: [(key: string) => Promise<unknown>, number][] = [
      [(key) => admin.del(key), 0],
      [(key) => admin.setrange(key, 2, '\x02'), 0],
      [(key) => admin.append(key, 'x'), 1],
      [(key) => admin.del(key).then(() => admin.lpush(key, 'x')), 1],
    ]
    for (const [spoil, reports] of spoilers) {
      expect(await a.put('k', {}, { ifVersion: null })).toBeTypeOf('number')
      await spoil(await named('v:'))
      expect(await a.get('k')).toBeUndefined()
      expect(a.reports.splice(0)).toHaveLength(reports)
    }
  })

  test('a spoilt registry is reported and started afresh', async () => {
    const { a, admin, named } = await setUp()
    const spoilers = [(key) => admin.set(key, 'x'), (key) => admin.hset(key, '', 'garbage')]
    for (const spoil of spoilers) {
      await a.put('k')
      expect(await a.value('k')).toBe('k')
      await spoil(await named('*:index'))
      expect(await a.get('k')).toBeUndefined()
      expect(a.reports.splice(0)).toMatchObject([{ message: expect.stringMatching(/garbage/) }])
    }
  })

  test.each(['{}', '{a}', '{', '}{', '*[a]?\\'])('takes %s in a prefix', async (odd) => {
    const { client, prefix } = await setUp()
    const a = peer({ client, prefix: odd + prefix })
    const keys = ['*', 'a'.repeat(16_384), '{x}\0\n', '\ud800', '\ud801'].sort()
    for (const key of keys) await a.put(key, { value: JSON.stringify(key) })
    for (const key of keys) expect(await a.value(key)).toBe(JSON.stringify(key))
    expect(await a.keys()).toEqual(keys)
    expect(await a.keys('*')).toEqual(['*'])
  })

  test('calls keep their order when nobody waits, also where the script is unknown', async () => {
    const { redis, a } = await setUp()
    const since = await a.store.mark()
    await redis.onMasters((admin) => admin.script('FLUSH'))
    const [, first, , second, , third] = await Promise.all([
      a.put('k', { value: '1' }, { since }),
      a.value('k'),
      a.put('k', { value: '2' }, { since }),
      a.value('k'),
      a.store.delete('k'),
      a.value('k'),
    ])
    expect([first, second, third]).toEqual(['1', '2', undefined])
  })

  test('a gap in the messages, or one that makes no sense, resets the subscriber', async () => {
    const { redis, a, b, admin, prefix } = await setUp()
    const { heard } = await a.listen()
    await b.put('k')
    await until(() => heard.length > 0)
    expect(heard.splice(0)).toEqual(['changed k'])
    const channels = await redis.onMasters((each) => each.pubsub('CHANNELS', `*${prefix}*:0`))
    for (const message of ['1 7 someone c"k2"', 'garbage']) {
      heard.length = 0
      await admin.publish(channels.flat()[0] as string, message)
      await until(() => heard.length > 0)
      expect(heard[0]).toBe('reset')
    }
  })

  test('a subscribed store decodes from a buffer of its own', async () => {
    const { a } = await setUp()
    await a.listen()
    await a.put('key')
    const decode = (bytes: Buffer) => String(bytes.buffer.byteLength)
    expect((await a.store.get('key', { ...codec, decode }))?.value).toBe('3')
  })

  test.each([true, false])('the first call waits to connect (lazy: %s)', async (lazyConnect) => {
    const client = deployment().client({ ...clientOptions, lazyConnect }, major)
    const a = peer({ client, prefix: newPrefix() })
    expect(await a.get('k')).toBeUndefined()
    expect(a.reports).toEqual([])
  })

  test('close leaves the client as it was, and no connection of its own', async () => {
    const { redis, client, open, prefix } = await setUp()
    const listeners = () => client.eventNames().map((name) => client.listenerCount(name))
    const before = listeners()
    const c = open()
    await c.listen()
    await c.store.close()
    expect(listeners()).toEqual(before)
    expect(await client.ping()).toBe('PONG')
    const channels = () => redis.onMasters((each) => each.pubsub('CHANNELS', `*${prefix}*`))
    await until(async () => (await channels()).flat().length === 0)
  })
})

test('a hit is one command, shared only by reads that are not yet sent', async () => {
  const proxy = await single().proxy()
  const a = peer({ client: await single().connect({ port: proxy.port }), prefix: newPrefix() })
  await a.put('k')
  const commands = () => [...proxy.links][0]?.sent.match(/\r\nevalsha\r\n/g)?.length ?? 0
  const before = commands()
  const reads = [a.value('k'), a.value('k'), a.value('k')]
  await new Promise(setImmediate)
  expect(await Promise.all([...reads, a.value('k')])).toEqual(['k', 'k', 'k', 'k'])
  expect(commands() - before).toBe(2)
})

test('another database or keyPrefix is not heard', async () => {
  const prefix = newPrefix()
  const open = async (options = {}) => peer({ client: await single().connect(options), prefix })
  const { heard } = await (await open()).listen()
  await (await open({ db: 1 })).put('db')
  await (await open({ keyPrefix: 'x:' })).put('keyPrefix')
  await (await open()).put('same')
  await until(() => heard.length > 0)
  expect(heard).toEqual(['changed same'])
})

test('writes clear away the records of items that have ended', async () => {
  const prefix = newPrefix()
  const a = peer({ client: await single().connect(), prefix })
  await a.put('kept', { expiresAt: Infinity })
  for (let n = 0; n < 40; n++) await a.put(`k${n}`, { tags: ['x', `own${n}`] })
  await a.store.invalidate(['x'], false)
  for (let n = 0; n < 25; n++) await a.put('kept', { expiresAt: Infinity })
  expect(await single().admin.hlen(`${prefix}{registry}:index`)).toBe(4)
  expect(await single().keys(`${prefix}v:*`)).toHaveLength(1)
})
