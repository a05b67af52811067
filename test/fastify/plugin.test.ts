import { once } from 'node:events'
import { connect } from 'node:http2'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { isRefresh } from 'http-output-cache'
import { fastifyCache } from 'http-output-cache/fastify'
import { inspector } from 'http-output-cache/inspector'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { send } from '../support/client.js'
import { createApp, withCache } from './support.js'

describe('routes', () => {
  test('take a profile, options or false, and build on the policy of their scopes', async () => {
    const site = createApp({ profiles: { short: { duration: 5 } } })
    await site.register({ duration: 60, varyByHeader: 'x-a' })
    site.page('/policy', undefined, withCache(undefined))
    site.page('/profile', undefined, withCache('short'))
    site.page('/off', undefined, withCache(false))
    site.app.register(async (scope) => {
      await site.register({ duration: 30 }, scope)
      site.page('/inner', undefined, withCache(undefined), scope)
    })
    const told = {}
    for (const path of ['/policy', '/profile', '/off', '/inner']) {
      await site.get(path)
      const { hit, headers } = await site.get(path)
      told[path] = hit && [headers['cache-control'], headers.vary?.toLowerCase()]
    }
    expect(told).toEqual({
      '/policy': ['public, max-age=60', 'x-a'],
      '/profile': ['public, max-age=5', 'x-a'],
      '/off': false,
      '/inner': ['public, max-age=30', 'x-a'],
    })
  })

  test('outside the scope, or with no options and no policy, are left alone', async () => {
    const site = createApp()
    await site.register()
    site.app.register(async (scope) => site.register({ duration: 60 }, scope))
    site.app.register(async (scope) => site.page('/', undefined, withCache(undefined), scope))
    expect(await site.texts('/', {}, {})).toEqual(['run 1', 'run 2'])
    expect((await site.get('/')).cacheStatus).toBeUndefined()
  })

  test('for one path with different constraints keep their own pages', async () => {
    const site = createApp()
    await site.register()
    for (const version of ['1.0.0', '2.0.0'])
      site.page('/', () => version, { constraints: { version } })
    const asks = ['1.x', '2.x', '1.x', '2.x'].map((each) => ({ 'accept-version': each }))
    expect(await site.texts('/', ...asks)).toEqual(['1.0.0', '2.0.0', '1.0.0', '2.0.0'])
    expect(site.runs).toBe(2)
  })

  test.each(['/shop', '/shop/'])("answer a HEAD of %s from the GET's page", async (path) => {
    const site = createApp()
    await site.register()
    site.app.register(async (scope) => site.page('/', undefined, {}, scope), { prefix: '/shop' })
    expect(await site.get(path, {}, 'HEAD')).toMatchObject({ hit: false, text: '' })
    const { headers } = await site.get(path)
    const { etag } = headers
    expect(await site.get(path, {}, 'HEAD')).toMatchObject({
      ...{ hit: true, text: '' },
      headers: { 'content-length': '5', etag },
    })
    expect((await site.get(path, { 'if-none-match': etag }, 'HEAD')).status).toBe(304)
  })

  test('with bad options fail at start', async () => {
    const site = createApp()
    await site.register()
    expect(() => site.page('/', undefined, withCache('nothing'))).toThrow(/nothing/)
    expect(() => site.page('/', undefined, withCache({ duraton: 1 }))).toThrow(/duration/)
    await expect(createApp().register({ duration: 'soon' })).rejects.toThrow(/duration/)
    await expect(createApp().register({ id: 'all' })).rejects.toThrow(/one route/)
    await expect(createApp().app.register(fastifyCache, {})).rejects.toThrow(/createOutputCache/)
  })

  test('that were declared before the plugin had loaded earn one warning', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    onTestFinished(() => warn.mockRestore())
    const site = createApp()
    site.page('/early')
    await site.register()
    site.page('/late')
    await site.get('/late')
    expect(warn).not.toHaveBeenCalled()
    await site.texts('/early', {}, {})
    expect(warn.mock.calls.map(([message]) => message)).toEqual([expect.stringMatching(/\/early/)])
  })
})

describe('a hit', () => {
  test('comes after validation and every preHandler, and is logged', async () => {
    const lines: string[] = []
    const stream = { write: (line) => lines.push(JSON.parse(line).msg) }
    const site = createApp({}, { logger: { stream } })
    const deny = (name) => async (request, reply) =>
      request.headers['x-deny'] === name ? reply.code(403).send(name) : undefined
    const finished: number[] = []
    await site.register()
    site.app.addHook('onRoute', (route) => {
      route.preHandler = [route.preHandler, deny('added')]
    })
    const schema = { headers: { type: 'object', properties: { 'x-n': { type: 'integer' } } } }
    site.page('/', undefined, { preHandler: deny('route'), schema })
    site.app.addHook('preHandler', deny('later'))
    site.app.addHook('onResponse', async (_request, reply) => {
      finished.push(Number(reply.getHeader('content-length')))
    })
    const denied = ['route', 'later', 'added']
    const asks = denied.map((name) => ({ 'x-deny': name }))
    expect(await site.texts('/', {}, {}, {}, ...asks)).toEqual([
      ...Array(3).fill('run 1'),
      ...denied,
    ])
    expect(finished.slice(0, 3)).toEqual([5, 5, 5])
    expect((await site.get('/', { 'x-n': 'many' })).status).toBe(400)
    expect(lines.filter((line) => line === 'request completed').length).toBeGreaterThanOrEqual(6)
  })

  test('is not given to a request.user', async () => {
    const site = createApp()
    await site.register()
    site.app.decorateRequest('user', null)
    site.app.addHook('preHandler', async (request) => {
      request.user = request.headers['x-name'] ?? null
    })
    site.page('/', (request) => `for ${request.user}`)
    const ann = { 'x-name': 'ann' }
    expect(await site.texts('/', ann, {}, ann)).toEqual(['for ann', 'for null', 'for ann'])
  })

  test('is what the response schema let through', async () => {
    const site = createApp()
    await site.register()
    const schema = { response: { 200: { type: 'object', properties: { id: { type: 'number' } } } } }
    site.page('/', async () => ({ id: 1, secret: 'x' }), { schema })
    expect(await site.texts('/', {}, {})).toEqual(['{"id":1}', '{"id":1}'])
    expect(site.runs).toBe(1)
  })

  test("repeats a preSerialization hook's header, unless that is about one request", async () => {
    const site = createApp()
    await site.register()
    site.app.addHook('preSerialization', async (request, reply, { items }) => {
      reply.headers({ 'x-total': items.length, 'x-request-id': request.id })
      return items
    })
    site.page('/', () => ({ items: [7] }))
    await site.get('/')
    const { text, hit, headers } = await site.get('/')
    expect([text, hit, headers['x-total'], headers['x-request-id']]).toEqual([
      '[7]',
      true,
      '1',
      undefined,
    ])
  })

  const later = (reply) => void setImmediate(() => reply.send('page'))
  describe.each([false, true])('with an async onSend hook: %s', (hasHook) => {
    test.each([
      ['a Buffer', () => Buffer.from('page')],
      ['a stream', () => Readable.from(['pa', 'ge'])],
      ['a web stream', () => new Response('page').body],
      ['a Response', () => new Response('page', { headers: { 'x-own': 'yes' } })],
      ['a later send', (_request, reply) => later(reply)],
      ['a hijacked reply', (_request, reply) => void reply.hijack().raw.end('page')],
      ['no body', (_request, reply) => void reply.send(), ''],
    ])('repeats %s', async (_name, handler, body = 'page') => {
      const site = createApp()
      if (hasHook)
        site.app.addHook('onSend', async (_request, reply) => {
          await new Promise(setImmediate)
          reply.header('x-hook', 'yes')
        })
      await site.register()
      site.page('/', handler, withCache({ duration: 60, when: async () => true }))
      const [miss, hit] = [await site.get('/'), await site.get('/')]
      expect([miss.text, hit.text, hit.hit]).toEqual([body, body, true])
      for (const name of ['content-type', 'x-own', 'x-hook'])
        expect(hit.headers[name], name).toBe(miss.headers[name])
    })
  })
})

describe('reads', () => {
  test.each(['never', 'in a hook', 'in the handler'])(
    'of request.headers join the key where it is assigned %s',
    async (when) => {
      const site = createApp()
      await site.register()
      site.app.addHook('onRequest', async (request) => {
        if (when === 'in a hook') request.headers = { 'x-added': 'yes' }
      })
      site.page('/', (request) => {
        if (when === 'in the handler') request.headers = { 'x-added': 'yes' }
        return request.headers['x-mode']
      })
      const asks = [...'abab'].map((mode) => ({ 'x-mode': mode }))
      expect(await site.texts('/', ...asks)).toEqual([...'abab'])
      expect(site.runs).toBe(2)
    },
  )

  test('of an onSend hook do not, even while a stream is open', async () => {
    const site = createApp()
    await site.register()
    site.app.addHook('onSend', async (request, reply) => {
      reply.header('x-echo', request.headers['x-mode'])
    })
    site.page('/', () => Readable.from(['page']))
    await site.get('/', { 'x-mode': 'a' })
    expect(await site.get('/', { 'x-mode': 'b' })).toMatchObject({
      hit: true,
      headers: { 'x-echo': 'b' },
    })
  })
})

test('inject() gets hits, and a refresh in the background', async () => {
  const site = createApp()
  await site.register()
  const refreshes: boolean[] = []
  site.app.addHook('onRequest', async (request) => void refreshes.push(isRefresh(request)))
  site.page('/', undefined, withCache({ duration: 60, staleWhileRevalidate: 60 }))
  const ask = async () => (await site.app.inject('/')).body
  expect([await ask(), await ask()]).toEqual(['run 1', 'run 1'])
  site.clock.now += 61_000
  const stored = site.stored()
  expect(await ask()).toBe('run 1')
  await stored
  expect(await ask()).toBe('run 2')
  expect(refreshes).toEqual([false, false, false, true, false])
})

test('the inspector can be mounted as the docs say', async () => {
  const site = createApp()
  const inspect = inspector(site.cache, { authorize: () => true })
  site.app.all(
    '/admin/cache',
    { preParsing: async (request, reply) => inspect(request.raw, reply.hijack().raw) },
    () => {},
  )
  await site.register({ duration: 60 })
  site.page('/')
  await site.get('/')
  const cleared = await send(site.listen(), '/admin/cache', {
    method: 'POST',
    body: 'path=/',
    headers: {
      'content-type': 'application/x-www-form-urlencoded',
      'sec-fetch-site': 'same-origin',
    },
  })
  expect([cleared.status, (await site.get('/')).text]).toEqual([303, 'run 2'])
})

test('over HTTP/2 a large page has one ETag, and is refreshed', async () => {
  const site = createApp({}, { http2: true, forceCloseConnections: undefined })
  await site.register()
  const options = withCache({ duration: 60, staleWhileRevalidate: 60, compress: false })
  site.page('/', () => String(site.runs).repeat(200_000), options)
  const session = connect(`http://127.0.0.1:${await site.listen()}`)
  onTestFinished(() => session.destroy())
  const ask = async () => {
    const stream = session.request({ ':path': '/' })
    const [{ etag }] = await once(stream, 'response')
    const body = await text(stream)
    return { etag, run: body[0], length: body.length }
  }
  const miss = await ask()
  expect(miss).toEqual({ etag: expect.any(String), run: '1', length: 200_000 })
  site.clock.now += 61_000
  const stored = site.stored()
  expect(await ask()).toEqual(miss)
  await stored
  expect((await ask()).run).toBe('2')
})
