import { describe, expect, test } from 'vitest'
import { memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'
import { startRedis, until } from '../support/redis.js'
import { frameworks, gate, Site } from '../support/site.js'

const express = frameworks.find(({ name }) => name === 'Express 5')!
const HOST = { host: 'shop.example' }

async function onRedis(redis, options = {}, hasMemory = true) {
  const shared = redisStore({
    client: await redis.connect({ retryStrategy: () => 20 }),
    timeout: 5,
  })
  const site = new Site(express, {
    layers: hasMemory ? [memoryStore(), shared] : [shared],
    ...options,
  })
  const isUp = () => site.cache.stats().layers.at(-1)!.available
  return Object.assign(site, {
    down: () => until(() => !isUp()),
    up: () => until(isUp),
    /** Asks until the page is a hit from the nearest layer. */
    async warm(path) {
      const hits = () => site.cache.stats().layers[0]!.hits
      await until(async () => {
        const before = hits()
        return /^hit/.test((await site.get(path)).cacheStatus) && hits() > before
      })
      return (await site.get(path)).text
    },
  })
}

describe.each([true, false])('during an outage (memory layer: %s)', (hasMemory) => {
  test('concurrent requests share a render, and later ones do not get it', async () => {
    const redis = await startRedis()
    const site = await onRedis(redis, {}, hasMemory)
    const slow = gate()
    site.page(
      '/',
      { duration: 60 },
      async (c, run) => (await slow.wait()) ?? `${c.header('x-lang')} ${run}`,
    )
    await redis.stop()
    await site.down()
    const langs = Array.from({ length: 30 }, (_, n) => (n % 2 ? 'de' : 'en'))
    const replies = langs.map((lang) => site.get('/', { 'x-lang': lang }))
    await site.arrived(30)
    slow.open()
    expect((await Promise.all(replies)).map(({ text }) => text.slice(0, 2))).toEqual(langs)
    expect(site.runs).toBe(2)
    expect(await site.get('/', { 'x-lang': 'de' })).toMatchObject({
      text: 'de 3',
      cacheStatus: 'fwd=bypass; detail=unavailable',
    })
    expect(site.cache.stats()).toMatchObject({
      bypasses: 3,
      collapsed: 28,
      misses: 0,
      stores: 0,
      refusals: 0,
    })
  })

  test('a response for one visitor is not shared', async () => {
    const redis = await startRedis()
    const site = await onRedis(redis, {}, hasMemory)
    const slow = gate()
    site.page(
      '/',
      { duration: 60, offlineDuration: 30 },
      async (c) => (await slow.wait()) ?? c.setCookie('sid', '1'),
    )
    await redis.stop()
    await site.down()
    const replies = [site.get('/'), site.get('/'), site.get('/')]
    await site.arrived(3)
    slow.open()
    expect(new Set((await Promise.all(replies)).map(({ text }) => text)).size).toBe(3)
  })

  test('offlineDuration keeps a page that long, under own invalidations, and not past the outage', async () => {
    const redis = await startRedis()
    const site = await onRedis(redis, {}, hasMemory)
    site.page('/', { duration: 600, offlineDuration: 30, tags: 'a' })
    await redis.stop()
    await site.down()
    expect(await site.texts('/', '/')).toEqual(['run 1', 'run 1'])
    site.advance(29)
    expect(await site.texts('/')).toEqual(['run 1'])
    site.advance(1)
    expect(await site.texts('/', '/')).toEqual(['run 2', 'run 2'])
    await expect(site.cache.invalidateTags('a')).rejects.toMatchObject({
      code: 'ERR_OUTPUT_CACHE_UNDELIVERED',
    })
    expect(await site.texts('/', '/')).toEqual(['run 3', 'run 3'])

    await redis.start()
    await site.up()
    await redis.stop()
    await site.down()
    expect(await site.texts('/')).toEqual(['run 4'])
    await redis.start()
    await site.up()
    expect(await site.texts('/')).toEqual(['run 5'])
  })
})

test("a copy from before the outage lasts for offlineDuration from the outage's start", async () => {
  const redis = await startRedis()
  const site = await onRedis(redis)
  site.page('/kept', { duration: 600, offlineDuration: 30 })
  site.page('/plain', { duration: 600 })
  const [kept, plain] = [await site.warm('/kept'), await site.warm('/plain')]
  site.advance(100)
  await redis.stop()
  await site.down()
  site.advance(29)
  expect((await site.get('/kept')).text).toBe(kept)
  expect((await site.get('/plain')).text).not.toBe(plain)
  site.advance(1)
  expect((await site.get('/kept')).text).not.toBe(kept)
})

test.each([false, true])('a short offlineDuration holds in a freeze (early: %s)', async (early) => {
  const redis = await startRedis()
  const shared = redisStore({ client: await redis.connect(), timeout: 1, maxSilence: 60 })
  const site = await onRedis(redis, { layers: [memoryStore(), shared] })
  site.page('/', { duration: 600, offlineDuration: 2, early })
  if (early) site.wrap()
  const before = await site.warm('/')
  await until(async () => (await site.get('/')) && site.cache.stats().earlyHits > 0 === early)
  redis.freeze()
  await site.down()
  site.advance(1)
  expect((await site.get('/')).text).toBe(before)
  site.advance(1)
  const during = (await site.get('/')).text
  expect(during).not.toBe(before)
  expect((await site.get('/')).text).toBe(during)
  redis.thaw()
  await site.up()
  expect((await site.get('/')).text).not.toBe(during)
})

test('releases share no page or fragment, and do share invalidations and data', async () => {
  const redis = await startRedis()
  const sites = await Promise.all(
    [{}, { release: 'a' }, { release: 'b' }, { release: 'b' }].map((each) =>
      onRedis(redis, each, false),
    ),
  )
  for (const [n, site] of sites.entries()) {
    const fragment = (c, run) =>
      c.outputCache.fragment('f', { duration: 60, tags: 't' }, () => `fragment ${n}.${run}`)
    site.page(
      '/',
      { duration: 60, tags: 't' },
      async (c, run) => `page ${n}.${run}, ${await fragment(c, run)}`,
    )
  }
  const texts = async () => {
    const all = []
    for (const site of sites) all.push((await site.get('/', HOST)).text)
    return all
  }
  expect(await texts()).toEqual([0, 1, 2, 2].map((n) => `page ${n}.1, fragment ${n}.1`))
  await sites[2].event('store')
  await sites[1].cache.invalidateTags('t')
  expect(await texts()).toEqual([0, 1, 2, 2].map((n) => `page ${n}.2, fragment ${n}.2`))
  await sites[1].cache.data().put('k', 1)
  expect(await sites[2].cache.data().get('k')).toBe(1)
})

describe.each([
  ['throws', false, false],
  ['rejects', true, false],
  ['throws, and only `isAvailable` says so', false, true],
])('a shared store of your own that %s', (_, isAsync, saysSo) => {
  test('has renders shared, and pages kept for one outage', async () => {
    const inner = memoryStore()
    let isDown = true
    const store = { name: 'own', shared: true, open: (host) => inner.open(host), close() {} }
    for (const method of ['get', 'mark', 'set', 'touch', 'delete', 'invalidate', 'keys']) {
      const call = (...args) => {
        if (isDown) throw new Error('down')
        return inner[method](...args)
      }
      store[method] = isAsync ? async (...args) => call(...args) : call
    }
    const layers = [memoryStore(), saysSo ? { ...store, isAvailable: () => !isDown } : store]
    const site = new Site(express, { layers })
    const slow = gate()
    site.page('/plain', { duration: 600 }, () => slow.wait())
    site.page('/kept', { duration: 600, offlineDuration: 30 })
    const replies = [site.get('/plain'), site.get('/plain')]
    await site.arrived(2)
    slow.open()
    expect((await Promise.all(replies)).map(({ text }) => text)).toEqual(['run 1', 'run 1'])
    expect(await site.texts('/kept', '/kept')).toEqual(['run 2', 'run 2'])
    isDown = false
    expect(await site.texts('/plain')).toEqual(['run 3'])
    isDown = true
    expect(await site.texts('/kept', '/kept')).toEqual(['run 4', 'run 4'])
  })
})
