import { prometheusMetrics } from 'http-output-cache/metrics'
import { Registry, register } from 'prom-client'
import request from 'supertest'
import { expect, onTestFinished, test, vi } from 'vitest'
import { nodeCache } from '../../adapters/node.js'
import { createOutputCache, memoryStore } from '../../src/index.js'
import { MAX_ROUTES } from '../../src/observe/route-table.js'
import { redisStore } from '../../src/store/redis/index.js'
import { startRedis, until } from '../support/redis.js'
import { eachFramework, frameworks, Site } from '../support/site.js'

const createSite = (options?: any) => new Site(frameworks[1]!, options)

function metered(site: Site, registry = new Registry()) {
  prometheusMetrics(site.cache, registry)
  return registry
}

/** The sum of the scraped samples of a name that have all of the labels. */
async function sum(registry: Registry, name: string, labels: Record<string, string> = {}) {
  return (await registry.metrics())
    .split('\n')
    .filter((line) => line.split(/[{ ]/)[0] === `output_cache_${name}`)
    .filter((line) =>
      Object.entries(labels).every(([key, text]) => line.includes(`${key}="${text}"`)),
    )
    .reduce((total, line) => total + Number(line.split(' ').at(-1)), 0)
}

eachFramework((createSite, { isBare }) => {
  test('counts outcomes, reasons, bytes and time by route and profile, never by URL', async () => {
    const site = createSite({ profiles: { item: { duration: 60 } } })
    const registry = metered(site)
    site.page('/items/:id', 'item', (c) => {
      site.advance(0.25)
      if (site.runs === 3) c.status(404)
    })
    await site.texts('/items/zebra', '/items/zebra', '/items/zebra')
    await site.get('/items/zebra', { cookie: 'zebra=1' })
    await site.get('/items/other?zebra')
    await site.cache.invalidateTags('zebra')

    const labels = { route: isBare ? '' : '/items/:id', profile: 'item' }
    const of = (name: string, more = {}) => sum(registry, name, { ...labels, ...more })
    expect(await of('requests_total', { outcome: 'hit' })).toBe(2)
    expect(await of('requests_total', { outcome: 'miss' })).toBe(2)
    expect(await of('requests_total', { outcome: 'bypass' })).toBe(1)
    expect(await of('bypasses_total', { reason: 'cookie' })).toBe(1)
    expect(await of('refusals_total', { reason: 'status' })).toBe(1)
    expect(await of('stores_total')).toBe(1)
    expect(await of('stored_bytes_total')).toBe(5)
    expect(await of('served_bytes_total')).toBe(10)
    expect(await of('time_saved_seconds_total')).toBe(0.5)
    expect(await of('render_duration_seconds_sum')).toBe(0.25)
    expect(await sum(registry, 'invalidations_total', { origin: 'local' })).toBe(1)
    expect(await registry.metrics()).not.toContain('zebra')
    expect(site.errors).toEqual([])
  })
})

test('counts early and stale hits', async () => {
  const site = createSite()
  const registry = metered(site)
  site.page('/early', { duration: 60, early: true })
  site.page('/stale', { duration: 1, staleWhileRevalidate: 60 })
  site.wrap()
  await site.texts('/early', '/early', '/stale')
  site.advance(2)
  await site.get('/stale')
  expect(await sum(registry, 'early_hits_total', { route: '/early' })).toBe(1)
  expect(await sum(registry, 'stale_hits_total', { route: '/stale' })).toBe(1)
})

test('counts evictions, and reads what a layer holds', async () => {
  const site = createSite({ layers: [memoryStore({ maxBytes: 30_000 })] })
  const registry = metered(site)
  site.page('/', { duration: 60, compress: false }, () => 'x'.repeat(20_000))
  await site.texts('/?1', '/?2')
  const of = (name: string) => sum(registry, name, { layer: 'memory' })
  expect(await of('evictions_total')).toBe(1)
  expect(await of('evicted_bytes_total')).toBeGreaterThan(20_000)
  expect(await of('entries')).toBe(1)
  expect(await of('bytes')).toBe(site.cache.stats().bytes)
  expect(await of('max_bytes')).toBe(30_000)
})

test('two caches add up, and neither a second call nor a second build counts twice', async () => {
  const registry = new Registry()
  const sites = [createSite(), createSite()]
  vi.resetModules()
  const otherBuild = await import('http-output-cache/metrics')
  for (const site of sites) {
    metered(site, metered(site, registry))
    otherBuild.prometheusMetrics(site.cache, registry)
    site.page('/', { duration: 60 })
    await site.texts('/', '/')
  }
  expect(await sum(registry, 'requests_total')).toBe(4)
  expect(await sum(registry, 'entries')).toBe(2)
  await sites[0]!.cache.close()
  expect(await sum(registry, 'requests_total')).toBe(4)
  expect(await sum(registry, 'entries')).toBe(1)
})

test('uses the global registry by default, also after that was cleared', async () => {
  onTestFinished(() => register.clear())
  const site = createSite()
  site.page('/', { duration: 60 })
  for (let round = 0; round < 2; round++) {
    register.clear()
    prometheusMetrics(site.cache)
    await site.get('/')
    expect(await sum(register, 'requests_total')).toBe(1)
  }
})

test('routes past the bound share one label', async () => {
  const site = createSite()
  const registry = metered(site)
  for (let route = 0; route < MAX_ROUTES + 3; route++) {
    site.page(`/${route}`, false)
    await site.get(`/${route}`)
  }
  expect(await sum(registry, 'requests_total', { route: '(other)' })).toBe(3)
  expect(await sum(registry, 'requests_total')).toBe(MAX_ROUTES + 3)
})

test('times the calls of Redis, and shows its outage', async () => {
  const redis = await startRedis()
  const site = createSite({ layers: [redisStore({ client: await redis.connect(), timeout: 5 })] })
  const registry = metered(site)
  const of = (name: string, more = {}) => sum(registry, name, { layer: 'redis', ...more })
  site.page('/', { duration: 60 })
  await site.get('/')
  await site.event('store')
  expect(await of('store_duration_seconds_count', { operation: 'set' })).toBe(1)
  expect(await of('store_duration_seconds_sum', { operation: 'get' })).toBeGreaterThan(0)
  expect([await of('layer_up'), await of('store_errors_total')]).toEqual([1, 0])

  await redis.stop()
  await until(async () => (await of('layer_up')) === 0)
  await site.get('/')
  expect(await of('store_errors_total')).toBeGreaterThan(0)
})

test('counts errors without silencing their warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
  const [cache, registry] = [createOutputCache(), new Registry()]
  prometheusMetrics(cache, registry)
  await request(nodeCache(cache, (_req, res) => res.end(), { when: () => JSON.parse('{') })).get(
    '/',
  )
  expect(await sum(registry, 'errors_total', { code: 'ERR_OUTPUT_CACHE_CALLBACK' })).toBe(1)
  expect(warn).toHaveBeenCalledOnce()
})

test('refuses what is no cache or no registry', () => {
  expect(() => prometheusMetrics({} as any)).toThrow(/"cache"/)
  expect(() => prometheusMetrics(createOutputCache(), {} as any)).toThrow(/"registry"/)
})

test("counts a dry run's would-be hits and mismatches", async () => {
  const site = createSite()
  const registry = metered(site)
  site.page('/', { duration: 60, dryRun: true }, (_c, run) => (run < 3 ? 'same' : 'other'))
  await site.texts('/', '/', '/')
  await site.event('mismatch')
  expect(await sum(registry, 'bypasses_total', { reason: 'dry-run', route: '/' })).toBe(2)
  expect(await sum(registry, 'mismatches_total', { route: '/' })).toBe(1)
})
