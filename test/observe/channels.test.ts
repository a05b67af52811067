import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import request from 'supertest'
import { expect, onTestFinished, test, vi } from 'vitest'
import { nodeCache } from '../../adapters/node.js'
import { createOutputCache, memoryStore } from '../../src/index.js'
import { CacheContext } from '../../src/output/request/context.js'
import { Layer } from '../../src/store/layer.js'
import { frameworks, Site } from '../support/site.js'

function hear(event: string) {
  const messages: any[] = []
  const listener = (message: unknown) => void messages.push(message)
  subscribe(`http-output-cache:${event}`, listener)
  onTestFinished(() => void unsubscribe(`http-output-cache:${event}`, listener))
  return messages
}

function bareApp(options = {}) {
  const cache = createOutputCache()
  onTestFinished(() => cache.close())
  const policy = { duration: 60, varyByHost: false, ...options }
  return nodeCache(cache, (_req, res) => res.end('page'), policy)
}

test('every event is published on its channel', async () => {
  const site = new Site(frameworks[1]!, { layers: [memoryStore({ maxBytes: 30_000 })] })
  const heard = Object.fromEntries(Object.keys(site.events).map((name) => [name, hear(name)]))
  site.page('/page', { duration: 60, compress: false }, () => 'x'.repeat(20_000))
  site.page('/gone', { duration: 60 }, (c) => c.status(404))
  site.page('/broken', { duration: 60, when: () => JSON.parse('{') })
  site.page('/dry', { duration: 60, dryRun: true }, (_c, run) => `run ${run}`)
  await site.texts('/page', '/page', '/page?other', '/gone', '/broken', '/dry', '/dry')
  await site.event('mismatch')
  await site.cache.clear()
  expect(heard).toEqual(site.events)
  expect(Object.keys(heard).filter((name) => heard[name]!.length === 0)).toEqual([])
})

test('a subscriber is enough, with no listener on the cache', async () => {
  const app = bareApp()
  await request(app).get('/')
  const [hits, calls] = [hear('hit'), hear('store-call')]
  await request(app).get('/')
  expect(hits).toMatchObject([{ url: '/', bytes: 4 }])
  expect(calls).toEqual([
    { layer: 'memory', operation: 'get', duration: expect.any(Number), failed: false },
  ])
})

test('unobserved, a hit builds no event and times no call', async () => {
  const spies = [
    vi.spyOn(CacheContext.prototype, 'describe'),
    vi.spyOn(Layer.prototype as any, 'timed'),
  ]
  onTestFinished(() => void vi.restoreAllMocks())
  const app = bareApp()
  await request(app).get('/')
  await request(app).get('/').expect('Cache-Status', /hit/)
  for (const spy of spies) expect(spy).not.toHaveBeenCalled()

  hear('hit')
  hear('store-call')
  await request(app).get('/')
  for (const spy of spies) expect(spy).toHaveBeenCalled()
})

test('an error that only a subscriber hears is still a warning', async () => {
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
  const errors = hear('error')
  await request(bareApp({ when: () => JSON.parse('{') })).get('/')
  expect(errors).toMatchObject([{ code: 'ERR_OUTPUT_CACHE_CALLBACK' }])
  expect(warn).toHaveBeenCalledOnce()
})
