/** Routes, errors, streams and refreshes, as Hono has them. */
import { once } from 'node:events'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { Hono } from 'hono'
import { HTTPException } from 'hono/http-exception'
import { stream, streamSSE, streamText } from 'hono/streaming'
import { expect, test } from 'vitest'
import { fetchCache } from '../../adapters/fetch.js'
import { isRefresh } from '../../src/index.js'
import { ask } from '../fetch/support.js'
import { gate } from '../support/gate.js'
import { eachFramework } from '../support/site.js'
import { honoApp } from './support.js'

const MINUTE = { duration: 60 }
const STALE = { duration: 60, staleWhileRevalidate: 60 }

test.each([
  ['a 200 of onError', new Error('down'), 200],
  ['an HTTPException with a listed status', new HTTPException(404), 404],
])('%s is not stored', async (_, error, status) => {
  const site = honoApp()
  site.app.onError((_error, c) => c.text('Sorry', status as 200))
  site.app.get('/', site.cached({ ...MINUTE, statuses: [200, 404] }), (c) => {
    if (site.runs++ === 0) throw error
    return c.text('Page')
  })
  expect((await site.get()).headers['cache-control'] ?? '').not.toContain('public')
  expect(await site.texts({}, {})).toEqual(['Page', 'Page'])
})

test("notFound's answer goes by its status", async () => {
  const site = honoApp()
  site.app.notFound((c) => c.text(`none ${++site.runs}`, 404))
  site.app.use('/listed', site.cached({ ...STALE, statuses: [404] }))
  site.app.use('/other', site.cached(MINUTE))
  const texts = []
  for (const path of ['/listed', '/listed', '/other', '/other'])
    texts.push((await site.get(path)).text)
  expect(texts).toEqual(['none 1', 'none 1', 'none 2', 'none 3'])
  site.now += 61_000
  await Promise.all([site.next('refuse'), site.get('/listed')])
  expect((await site.get('/listed')).text).toBe('none 4')
})

test('a handler can await its context', async () => {
  const site = honoApp()
  site.app.use((_c, next) => next(), site.cached(MINUTE))
  site.app.get('/', async (c) => {
    const awaited = await Promise.resolve(c)
    awaited.res = awaited.text(`${awaited.req.path} ${awaited.finalized} ${++site.runs}`)
  })
  expect(await site.texts({}, {})).toEqual(['/ false 1', '/ false 1'])
})

test('a handler that returns nothing still fails', async () => {
  const { app, cached, get } = honoApp()
  app.onError((error, c) => c.text(error.message, 500))
  app.get('/', cached(MINUTE), (() => {}) as never)
  expect((await get()).text).toMatch(/not finalized/)
})

test('a refresh runs all middleware, with the parameters of a sub-app and the bindings', async () => {
  const site = honoApp()
  const seen: boolean[] = []
  site.app.use(async (c, next) => {
    seen.push(isRefresh(c))
    await next()
  })
  const shop = new Hono<any>().onError((_, c) => c.text('Sorry', 500))
  shop.get('/items/:id', site.cached(STALE), (c) =>
    c.text(`${c.req.param('shop')} ${c.req.param('id')} ${c.env.region} ${++site.runs}`),
  )
  site.app.route('/shops/:shop', shop)
  const text = async () => (await site.app.request('/shops/a/items/7', {}, { region: 'eu' })).text()
  const [event] = await Promise.all([site.next('store'), text()])
  expect(event.route).toBe('/shops/:shop/items/:id')
  site.now += 61_000
  expect((await Promise.all([text(), site.next('store')]))[0]).toBe('a 7 eu 1')
  expect(await text()).toBe('a 7 eu 2')
  expect(seen).toEqual([false, false, true, false])
})

test('a refresh that middleware turns away is tried again', async () => {
  const site = honoApp()
  const refused = gate()
  let refreshes = 0
  site.app.use(async (c, next) => {
    if (!isRefresh(c) || ++refreshes > 1) return next()
    refused.open()
    return c.text('Slow down', 429)
  })
  site.app.get('/', site.cached(STALE), site.page)
  await site.get()
  site.now += 61_000
  await Promise.all([site.get(), refused.wait()])
  await expect
    .poll(async () => {
      site.now += 2000
      return (await site.get()).text
    })
    .toBe('run 2')
})

test("an ETag from the per-response calls is on a handler's own Response", async () => {
  const { app, cached, get } = honoApp()
  app.get('/', cached(MINUTE), (c) => {
    c.var.outputCache.setETag('a')
    return new Response('Page')
  })
  expect([(await get()).headers.etag, (await get()).headers.etag]).toEqual(['"a"', '"a"'])
})

test("an app's own getPath keeps pages apart", async () => {
  const { cached } = honoApp()
  const app = new Hono({ getPath: (request) => `/${request.headers.get('x-site')}` })
  app.use(cached(MINUTE)).get('/:site', (c) => c.text(c.req.param('site')))
  for (const name of ['a', 'b'])
    expect(await (await app.request('/', { headers: { 'x-site': name } })).text()).toBe(name)
})

test.each([stream, streamText])('%o is passed on as it comes, and stored', async (helper) => {
  const site = honoApp()
  const rest = gate()
  site.app.use((_c, next) => next())
  site.app.get('/', site.cached(MINUTE), (c) =>
    helper(c, async (out) => {
      await out.write('one ')
      await rest.wait()
      await out.write('two')
    }),
  )
  const reader = (await site.app.request('/')).body!.getReader()
  expect(Buffer.from((await reader.read()).value).toString()).toBe('one ')
  rest.open()
  await site.next('store')
  expect(await site.get()).toMatchObject({ text: 'one two', cacheStatus: 'hit; ttl=60' })
})

test('a header that a stream reads while outer middleware runs joins the key', async () => {
  const { app, cached, texts } = honoApp()
  const [outer, read] = [gate(), gate()]
  app.use(async (_c, next) => {
    await next()
    outer.open()
    await read.wait()
  })
  app.get('/', cached(MINUTE), (c) =>
    stream(c, async (out) => {
      await outer.wait()
      const theme = c.req.header('x-theme')
      read.open()
      await out.write(`${theme}`)
    }),
  )
  expect(await texts({ 'x-theme': 'dark' }, { 'x-theme': 'light' })).toEqual(['dark', 'light'])
})

test("a stream's onError can keep half a page out", async () => {
  const site = honoApp()
  site.app.get('/', site.cached(MINUTE), (c) =>
    stream(
      c,
      async (out) => {
        await out.write(`half ${++site.runs}`)
        await nextTurn()
        throw new Error('down')
      },
      async () => c.var.outputCache.setNoStore(),
    ),
  )
  expect(await site.texts({}, {})).toEqual(['half 1', 'half 2'])
})

test('streamSSE is not stored', async () => {
  const site = honoApp()
  site.app.get('/', site.cached(MINUTE), (c) =>
    streamSSE(c, (out) => out.writeSSE({ data: `${++site.runs}` })),
  )
  expect(await site.texts({}, {})).toEqual(['data: 1\n\n', 'data: 2\n\n'])
})

test('a fetchCache around the app leaves a route to its own cached()', async () => {
  const { app, cache, cached, page } = honoApp()
  app.get('/', cached(false), page)
  const handle = fetchCache(cache, (request) => app.fetch(request), MINUTE)
  for (const text of ['run 1', 'run 2']) expect(await (await handle(ask())).text()).toBe(text)
})

test.each([
  ['the route', { early: true, ...MINUTE }],
  ['a profile', 'fast'],
])('early on %s gives a warning', async (_, options) => {
  const { app, cached, page, texts } = honoApp({ profiles: { fast: { early: true, ...MINUTE } } })
  const warned = once(process, 'warning')
  app.get('/', cached(options), page)
  expect(await texts({}, {})).toEqual(['run 1', 'run 1'])
  expect(await warned).toMatchObject([{ code: 'OUTPUT_CACHE_EARLY' }])
})

eachFramework((createSite) => {
  test("what a handler writes to Node's response is not stored", async () => {
    const site = createSite()
    site.route('GET', '/', site.cached(MINUTE), (c) => {
      c.env.outgoing.end(`run ${++site.runs}`)
      return c.body(null, 200, { 'x-hono-already-sent': 'true' }).clone()
    })
    expect(await site.texts({}, {})).toEqual(['run 1', 'run 2'])
  })

  test('a nodeCache around the app leaves a route to its own cached()', async () => {
    const site = createSite()
    site.page('/', false)
    site.wrap(MINUTE)
    expect(await site.texts({}, {})).toEqual(['run 1', 'run 2'])
  })
}, 'hono')
