import { context, metrics, trace } from '@opentelemetry/api'
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics'
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node'
import { prometheusMetrics } from 'http-output-cache/metrics'
import { openTelemetry } from 'http-output-cache/otel'
import { Registry } from 'prom-client'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { fetchCache } from '../../adapters/fetch.js'
import { createOutputCache, memoryStore } from '../../src/index.js'
import { eachFramework, frameworks, gate, Site } from '../support/site.js'

new NodeTracerProvider().register()
const tracer = trace.getTracer('test')

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

function meter() {
  const reader = new Reader()
  const meterProvider = new MeterProvider({ readers: [reader] })
  const read = async () =>
    (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics)
  const points = async (name) =>
    (await read())
      .find(({ descriptor }) => descriptor.name === `output_cache.${name}`)
      ?.dataPoints.map(({ attributes, value }) => ({ ...attributes, value }))
  return { meterProvider, read, points }
}

/** The values of a span's attributes: "hit", or "bypass cookie". */
const marksOf = (span) => Object.values(span.attributes).join(' ')

/** Gives each request a span that ends with its response. Returns their marks, in order of arrival. */
function traced(site) {
  openTelemetry(site.cache)
  const spans = []
  const [listener] = site.server.listeners('request')
  site.server.removeAllListeners('request').on('request', (req, res) =>
    tracer.startActiveSpan('request', (span) => {
      spans.push(span)
      res.on('close', () => span.end())
      listener(req, res)
    }),
  )
  return () => spans.map(marksOf)
}

describe('metrics', () => {
  const createSite = (options?) => new Site(frameworks[1], options)

  test('count requests by result, route and profile', async () => {
    const site = createSite({ profiles: { item: { duration: 60 } } })
    const { meterProvider, points } = meter()
    openTelemetry(site.cache, { meterProvider })
    site.page('/items/:id', 'item')
    await site.texts('/items/1', '/items/1', '/items/1')
    await site.get('/items/1', { cookie: 'sid=1' })
    const labels = { route: '/items/:id', profile: 'item' }
    expect(await points('requests')).toEqual([
      { ...labels, outcome: 'miss', value: 1 },
      { ...labels, outcome: 'hit', value: 2 },
      { ...labels, outcome: 'bypass', value: 1 },
    ])
    expect(await points('bypasses')).toEqual([{ ...labels, reason: 'cookie', value: 1 }])
    expect(await points('layer_up')).toEqual([{ layer: 'memory', value: 1 }])
  })

  test("have Prometheus' names, descriptions, labels, buckets and values", async () => {
    const site = createSite({ layers: [memoryStore({ maxBytes: 30_000 })] })
    const [{ meterProvider, read }, registry] = [meter(), new Registry()]
    openTelemetry(site.cache, { meterProvider })
    prometheusMetrics(site.cache, registry)
    site.page('/big', { duration: 60, compress: false }, () => 'x'.repeat(20_000))
    site.page('/dry', { duration: 60, dryRun: true })
    site.page('/gone', { duration: 60 }, (c) => c.status(404))
    site.page('/slow', { duration: 60 }, () => site.advance(0.25))
    await site.texts('/big?1', '/big?2', '/dry', '/dry', '/gone', '/slow', '/slow')
    await site.event('mismatch')
    await site.cache.invalidateTags('tag')

    const theirs = (await registry.getMetricsAsJSON()).filter(({ values }) => values.length > 0)
    const ours = await read()
    expect(ours).toHaveLength(theirs.length)
    expect(theirs.map(({ name }) => name)).toContain('output_cache_mismatches_total')
    for (const { descriptor, dataPoints, isMonotonic } of ours) {
      const name = descriptor.name.replace('.', '_') + (isMonotonic ? '_total' : '')
      const { help, values } = theirs.find((each) => each.name === name)
      expect(descriptor.description).toBe(help)
      expect(descriptor.unit).toBe(/bytes/.test(name) ? 'By' : /seconds/.test(name) ? 's' : '')
      const samples = dataPoints.flatMap(({ attributes: labels, value }) =>
        value.buckets
          ? [
              ...[...value.buckets.boundaries, '+Inf'].map((le) => ({ labels: { ...labels, le } })),
              { labels, value: value.sum },
              { labels, value: value.count },
            ]
          : [{ labels, value }],
      )
      expect(values).toMatchObject(samples)
    }
  })

  test('add up over caches, and count once after a second call or from a second build', async () => {
    const { meterProvider, points } = meter()
    vi.resetModules()
    const otherBuild = await import('http-output-cache/otel')
    const sites = [createSite(), createSite()]
    for (const site of sites) {
      for (const call of [openTelemetry, openTelemetry, otherBuild.openTelemetry])
        call(site.cache, { meterProvider })
      site.page('/', { duration: 60 })
      await site.get('/')
    }
    expect(await points('requests')).toMatchObject([{ value: 2 }])
    expect(await points('entries')).toMatchObject([{ value: 2 }])
    await sites[0].cache.close()
    expect(await points('entries')).toMatchObject([{ value: 1 }])
  })

  test('go to the global provider by default', async () => {
    const { meterProvider, points } = meter()
    metrics.setGlobalMeterProvider(meterProvider)
    onTestFinished(() => metrics.disable())
    const cache = createOutputCache()
    openTelemetry(cache)
    await cache.clear()
    expect(await points('invalidations')).toEqual([{ origin: 'local', value: 1 }])
  })

  test('refuse what is no cache, no provider or no option', () => {
    const cache = createOutputCache()
    expect(() => openTelemetry({})).toThrow(/"cache"/)
    expect(() => openTelemetry(cache, { meterProvider: {} })).toThrow(/"meterProvider"/)
    expect(() => openTelemetry(cache, { meterprovider: {} })).toThrow(/meterProvider/)
    expect(() => openTelemetry(cache, meter().meterProvider)).toThrow()
  })
})

eachFramework((createSite) => {
  test('each span has the result and reason of its request', async () => {
    const site = createSite()
    const marks = traced(site)
    site.page('/', { duration: 60 })
    site.page('/login', { duration: 60 }, (c) => c.setCookie('sid', '1'))
    await site.texts('/', '/', '/', { cookie: 'sid=1' }, '/login')
    expect(marks()).toEqual(['miss', 'hit', 'hit', 'bypass cookie', 'miss set-cookie'])
  })

  test.each([
    ['is stored', () => {}, ['miss', 'hit', 'hit']],
    ['is refused', (c) => c.setCookie('sid', '1'), Array(3).fill('miss set-cookie')],
  ])('those who waited for a render that %s mark their own spans', async (_, step, expected) => {
    const site = createSite()
    const marks = traced(site)
    const slow = gate()
    site.page('/', { duration: 60 }, (c) => slow.wait().then(() => step(c)))
    const replies = [site.get('/'), site.get('/'), site.get('/')]
    await site.arrived(3)
    slow.open()
    await Promise.all(replies)
    expect(marks()).toEqual(expected)
  })

  test('a stale page that stands in is a hit', async () => {
    const site = createSite()
    const marks = traced(site)
    site.page('/', { duration: 1, staleIfError: 60 }, (c, run) => void (run > 1 && c.status(500)))
    await site.get('/')
    site.advance(2)
    await site.get('/')
    expect(marks()).toEqual(['miss', 'hit '])
  })
})

describe('spans', () => {
  const [express, koa] = [frameworks[1], frameworks[3]]

  test("stay apart where one request's callback answers the others", async () => {
    const site = new Site(express)
    const marks = traced(site)
    const batch = []
    site.route('GET', '/:page', site.cached({ duration: 60 }), (req, res) => {
      batch.push(() => res.status(req.params.page === 'gone' ? 404 : 200).send('page'))
      if (batch.length === 3) for (const answer of batch) answer()
    })
    const replies = [site.get('/gone')]
    await site.arrived(1)
    replies.push(site.get('/mine', { cookie: 'sid=1' }))
    await site.arrived(2)
    await Promise.all([...replies, site.get('/last')])
    expect(marks()).toEqual(['miss status', 'bypass cookie', 'miss'])
  })

  test('are marked by early hits and by the innermost cached()', async () => {
    const site = new Site(express)
    const marks = traced(site)
    site.page('/early', { duration: 60, early: true })
    site.use(site.cached({ duration: 60 }))
    site.page('/', { duration: 30 })
    site.wrap()
    await site.texts('/early', '/early', '/', '/', '/')
    expect(site.cache.stats().earlyHits).toBe(1)
    expect(marks()).toEqual(['miss', 'hit', 'miss', 'hit', 'hit'])
  })

  test('that end before the head goes out have the result', async () => {
    const site = new Site(koa)
    openTelemetry(site.cache)
    const spans = []
    site.use((_, next) =>
      tracer.startActiveSpan('middleware', (span) => {
        spans.push(span)
        return next().finally(() => span.end())
      }),
    )
    site.page('/', { duration: 60 })
    await site.texts('/', '/', { cookie: 'sid=1' })
    expect(spans.map(marksOf)).toEqual(['miss', 'hit', 'bypass cookie'])
  })

  test('keep their hit when its refresh runs under them', async () => {
    const site = new Site(express)
    openTelemetry(site.cache)
    const policy = { duration: 1, staleWhileRevalidate: 60 }
    const handle = fetchCache(site.cache, () => new Response('page'), policy)
    const ask = async () => (await handle(new Request('http://shop.test/'))).text()
    await ask()
    await site.event('store')
    site.advance(2)
    const span = tracer.startSpan('request')
    await context.with(trace.setSpan(context.active(), span), ask)
    await site.event('store', 2)
    expect(span.attributes).toEqual({ 'output_cache.result': 'hit' })
  })

  test('that throw are reported, and break no request', async () => {
    const site = new Site(express)
    openTelemetry(site.cache)
    site.use((_req, _res, next) =>
      tracer.startActiveSpan('broken', (span) => {
        span.setAttribute = () => JSON.parse('{')
        next()
      }),
    )
    site.page('/', { duration: 60 })
    expect(await site.texts('/', '/')).toEqual(['run 1', 'run 1'])
    expect(site.errors[0].code).toBe('ERR_OUTPUT_CACHE_LISTENER')
  })
})
