import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import express from 'express'
import Koa from 'koa'
import serverless from 'serverless-http'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { expressCache } from '../../adapters/express.js'
import { koaCache } from '../../adapters/koa.js'
import { nodeCache } from '../../adapters/node.js'
import { createOutputCache } from '../../src/index.js'
import { gate } from '../support/gate.js'
import { startRedis } from '../support/redis.js'
import { load } from './recipe.js'

const REPORT = '<p>Größe</p>'.repeat(5000)
const CHART = Buffer.from(Array.from({ length: 2048 }, (_, index) => index % 256))

/** Calls a handler as a function URL or an HTTP API does. */
async function invoke(handler, rawPath: string, headers = {}) {
  const event = {
    ...{ version: '2.0', rawPath, rawQueryString: '' },
    headers: { host: 'shop.test', ...headers },
    requestContext: { http: { method: 'GET', sourceIp: '127.0.0.1' } },
  }
  const response = await handler(event, {})
  return {
    ...response,
    bytes: Buffer.from(response.body, response.isBase64Encoded ? 'base64' : 'utf8'),
    hit: /; hit/.test(response.headers['cache-status']),
  }
}

test('the serverless recipe has written a page when it returns, and sends bytes intact', async () => {
  const redis = await startRedis()
  vi.stubEnv('REDIS_URL', `redis://127.0.0.1:${redis.port}`)
  onTestFinished(() => void vi.unstubAllEnvs())
  // The recipe keeps its client to itself, as a function that never ends may.
  const { Redis } = await import('ioredis')
  const connects = vi.spyOn(Redis.prototype, 'connect')
  onTestFinished(() => {
    for (const client of connects.mock.contexts) client.disconnect()
    connects.mockRestore()
  })
  const site = { report: vi.fn(() => REPORT), chart: vi.fn(() => CHART) }
  const one = await load('Serverless', site, 'cache')
  const other = await load('Serverless', site, 'cache')
  onTestFinished(async () => void (await Promise.all([one.cache.close(), other.cache.close()])))

  expect(String((await invoke(one.handler, '/report')).bytes)).toBe(REPORT)
  expect(one.cache.stats().stores).toBe(1)
  for (const [coding, decode] of Object.entries({ br: brotliDecompressSync, gzip: gunzipSync })) {
    const hit = await invoke(other.handler, '/report', { 'accept-encoding': coding })
    expect(hit).toMatchObject({ hit: true, headers: { 'content-encoding': coding } })
    expect(String(decode(hit.bytes))).toBe(REPORT)
  }

  const miss = await invoke(one.handler, '/chart.png')
  expect(miss).toMatchObject({ hit: false, bytes: CHART })
  expect(await invoke(other.handler, '/chart.png')).toMatchObject({ hit: true, bytes: CHART })
  const unchanged = await invoke(other.handler, '/chart.png', {
    'if-none-match': miss.headers.etag,
  })
  expect(unchanged).toMatchObject({ statusCode: 304, body: '' })
  expect([site.report.mock.calls.length, site.chart.mock.calls.length]).toEqual([1, 1])
})

const apps = {
  express: (cache, policy, render) =>
    express()
      .disable('x-powered-by')
      .get('/', expressCache(cache)(policy), async (_req, res) => res.send(await render())),
  koa: (cache, policy, render) =>
    new Koa().use(koaCache(cache)(policy)).use(async (ctx) => {
      ctx.app.silent = true
      ctx.body = await render()
    }),
  node: (cache, policy, render) =>
    nodeCache(cache, async (_req, res) => res.end(await render()), policy),
}

describe.each(Object.entries(apps))('%s with no server', (_name, createApp) => {
  function start(policy, render) {
    const clock = { now: Date.now() }
    const cache = createOutputCache({ now: () => clock.now })
    onTestFinished(() => cache.close())
    const handler = serverless(createApp(cache, { duration: 60, ...policy }, render), {
      binary: true,
    })
    return { cache, clock, get: () => invoke(handler, '/') }
  }

  test('gives each hit the bytes and headers of the miss', async () => {
    const { get } = start({}, () => CHART)
    const { etag } = (await get()).headers
    for (let hits = 0; hits < 3; hits++)
      expect(await get()).toMatchObject({ hit: true, bytes: CHART, headers: { etag } })
  })

  test('renders a stale page in the foreground, and lets it stand in for a failure', async () => {
    const render = vi.fn().mockResolvedValueOnce('1').mockResolvedValueOnce('2')
    render.mockRejectedValue(new Error('Down'))
    const { get, clock } = start({ staleWhileRevalidate: 60, staleIfError: 60 }, render)
    for (const text of ['1', '2', '2']) {
      expect(String((await get()).bytes)).toBe(text)
      clock.now += 61_000
    }
    expect(render).toHaveBeenCalledTimes(3)
  })

  test('settled() waits for a finished page, and not for one that still renders', async () => {
    const [rendering, storing] = [gate(), gate()]
    const storeWhen = () => storing.wait().then(() => true)
    const { get, cache } = start({ storeWhen }, () => rendering.wait().then(() => 'Page'))
    const reply = get()
    await rendering.reached()
    const soon = new Promise((resolve) => setImmediate(resolve, 'waited'))
    expect(await Promise.race([cache.settled(), soon])).toBeUndefined()

    rendering.open()
    await reply
    const stores = cache.settled().then(() => cache.stats().stores)
    setImmediate(storing.open)
    expect(await stores).toBe(1)
    expect((await get()).hit).toBe(true)
  })

  test('settled() gives up on a page that is never stored', async () => {
    const { get, cache } = start({ storeWhen: gate().wait }, () => 'Page')
    await get()
    vi.useFakeTimers({ toFake: ['setTimeout'] })
    onTestFinished(() => void vi.useRealTimers())
    const ended = Promise.all([cache.settled(), cache.close()])
    await vi.advanceTimersByTimeAsync(2000)
    await ended
    expect(cache.stats().stores).toBe(0)
  })
})
