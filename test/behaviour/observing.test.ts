import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createOutputCache, memoryStore } from '../../src/index.js'
import { eachFramework } from '../support/site.js'

eachFramework((createSite, { isBare }) => {
  describe('Cache-Status', () => {
    test('cacheStatus: false sends none, and caches all the same', async () => {
      const site = createSite({ cacheStatus: false })
      site.page('/', { duration: 60 })
      for (const headers of [{}, {}, { cookie: 'sid=1' }]) {
        expect((await site.get('/', headers)).headers).not.toHaveProperty('cache-status')
      }
      expect(site.runs).toBe(2)
    })

    test('follows the entry of a cache nearer the origin', async () => {
      const site = createSite()
      site.page('/', { duration: 60 }, (c) => c.set('Cache-Status', 'Origin; hit'))
      const status = async () => (await site.get('/')).headers['cache-status']
      expect(await status()).toBe('Origin; hit, OutputCache; fwd=miss')
      expect(await status()).toBe('Origin; hit, OutputCache; hit; ttl=60')
    })
  })

  describe('events', () => {
    test('miss, store and hit describe the request and the page', async () => {
      const site = createSite({ profiles: { item: { duration: 60, tags: ['items'] } } })
      site.page('/items/:id', 'item', () => site.advance(2))
      await site.get('/items/7?a=1', { host: 'shop.test' })
      await site.get('/items/7?a=1', { host: 'shop.test' })
      const request = {
        method: 'GET',
        host: 'http://shop.test',
        url: '/items/7?a=1',
        route: isBare ? undefined : '/items/:id',
        profile: 'item',
      }
      expect(site.events).toMatchObject({
        miss: [{ ...request, stale: false }],
        store: [{ ...request, bytes: 5, tags: ['items'], renderTime: 2000 }],
        hit: [{ ...request, stale: false, collapsed: false, bytes: 5, timeSaved: 2000 }],
        bypass: [],
        refuse: [],
        error: [],
      })
    })

    test('bypass names the cookie or header, never its value', async () => {
      const site = createSite()
      site.page('/', { duration: 60 })
      await site.texts({ cookie: '_ga=1; sid=secret' }, { 'x-api-key': 'secret' })
      expect(site.events.bypass).toMatchObject([
        { reason: 'cookie', name: 'sid' },
        { reason: 'authorization', name: 'x-api-key' },
      ])
      expect(site.events.miss).toEqual([])
      expect(JSON.stringify(site.events)).not.toContain('secret')
    })

    test('refuse says why a miss was not stored', async () => {
      const site = createSite()
      site.page('/', { duration: 60 }, (c) => c.setCookie('sid', 'secret'))
      await site.get('/')
      expect(site.events).toMatchObject({
        miss: [{ url: '/' }],
        refuse: [{ url: '/', reason: 'set-cookie', name: 'sid' }],
        store: [],
      })
    })

    test('an opt-out below an app-wide cache is one bypass and no miss', async () => {
      const site = createSite()
      site.use(site.cached({ duration: 60 }))
      site.page('/', false)
      await site.get('/')
      expect(site.events).toMatchObject({ bypass: [{ reason: 'disabled' }], miss: [], refuse: [] })
    })

    test('evict names the layer that ran out of room', async () => {
      const site = createSite({ layers: [memoryStore({ maxBytes: 250_000 })] })
      site.page('/', { duration: 60, compress: false }, () => Buffer.alloc(100_000))
      await site.texts('/?1', '/?2', '/?3')
      const { layer, bytes } = await site.event('evict')
      expect(layer).toBe('memory')
      expect(bytes).toBeGreaterThanOrEqual(100_000)
      expect(site.cache.stats()).toMatchObject({ evictions: 1, entries: 2 })
    })

    test('off removes a listener', async () => {
      const site = createSite()
      const listener = vi.fn()
      site.page('/', { duration: 60 })
      site.cache.on('hit', listener)
      await site.texts('/', '/')
      site.cache.off('hit', listener)
      await site.get('/')
      expect(listener).toHaveBeenCalledTimes(1)
    })

    const cause = new Error('bad listener')
    const fail = () => {
      throw cause
    }

    test.each([
      ['throws', fail],
      ['rejects', async () => fail()],
    ])('a listener that %s is reported and harms nothing', async (_, listener) => {
      const site = createSite()
      const next = vi.fn()
      site.page('/', { duration: 60 })
      site.cache.on('hit', listener)
      site.cache.on('hit', next)
      expect(await site.texts('/', '/')).toEqual(['run 1', 'run 1'])
      expect(next).toHaveBeenCalledTimes(1)
      expect(site.errors).toMatchObject([{ code: 'ERR_OUTPUT_CACHE_LISTENER', cause }])
      expect(site.cache.stats().errors).toBe(1)
    })
  })

  test('stats counts what happened', async () => {
    const site = createSite({ layers: [memoryStore({ maxBytes: 1_000_000 })] })
    site.page('/', { duration: 60 }, () => site.advance(1))
    site.page('/gone', { duration: 60 }, (c) => c.status(404))
    const before = site.cache.stats()
    await site.texts('/', '/', '/', '/gone', { cookie: 'sid=1' })
    await site.cache.invalidateTags(['other'])
    const stats = site.cache.stats()
    expect(stats).toMatchObject({
      hits: 2,
      staleHits: 0,
      collapsed: 0,
      misses: 2,
      bypasses: 1,
      stores: 1,
      refusals: 1,
      invalidations: 1,
      evictions: 0,
      errors: 0,
      bytesServed: 10,
      timeSaved: 2000,
      entries: 1,
      layers: [{ name: 'memory', errors: 0, maxBytes: 1_000_000 }],
    })
    expect(stats.reasons).toEqual({ status: 1, cookie: 1 })
    expect(stats.bytes).toBeGreaterThan(before.bytes)
    expect([before.hits, before.reasons]).toEqual([0, {}])
  })

  test('after close the site still answers, without the cache', async () => {
    const site = createSite()
    site.page('/', { duration: 60 })
    await site.get('/')
    await site.cache.close()
    await site.cache.close()
    expect(await site.texts('/', '/')).toEqual(['run 2', 'run 3'])
  })
})

test('the invalidate event says what was invalidated', async () => {
  const cache = createOutputCache()
  const events: unknown[] = []
  cache.on('invalidate', (event) => events.push(event))
  await cache.invalidateTags(['a', 'b'])
  await cache.invalidatePath('/news/*', { soft: true })
  await cache.clear()
  const plain = { tags: [], paths: [], all: false, soft: false, origin: 'local' }
  expect(events).toEqual([
    { ...plain, tags: ['a', 'b'] },
    { ...plain, paths: ['/news/*'], soft: true },
    { ...plain, all: true },
  ])
})

test('with no error listener, a fault is one process warning for each code', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
  const cache = createOutputCache()
  cache.on('invalidate', () => {
    throw new Error('bad listener')
  })
  await cache.clear()
  await cache.clear()
  expect(warn).toHaveBeenCalledTimes(1)
  expect(cache.stats().errors).toBe(2)
})
