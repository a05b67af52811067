import { describe, expect, test } from 'vitest'
import { createApp, withCache } from './support.js'

describe('an error', () => {
  test.each([200, 404])("handler's answer with a %i is not stored", async (status) => {
    const site = createApp()
    await site.register()
    site.app.setErrorHandler((_error, _request, reply) => reply.code(status).send('sorry'))
    const options = withCache({ duration: 60, statuses: [200, 404] })
    site.page('/', () => (site.runs === 1 ? Promise.reject(new Error('once')) : 'page'), options)
    expect(await site.texts('/', {}, {})).toEqual(['sorry', 'page'])
  })

  test('gives way to a stale page, which goes through the hooks', async () => {
    const site = createApp()
    site.app.addHook('onSend', async (_request, _reply, payload) => `[${payload}]`)
    await site.register()
    const options = withCache({ duration: 60, staleIfError: 60 })
    site.page('/', () => (site.runs > 1 ? Promise.reject(new Error('down')) : 'page'), options)
    await site.get('/')
    site.clock.now += 61_000
    expect(await site.get('/')).toMatchObject({ status: 200, text: '[page]' })
    expect(site.runs).toBe(2)
  })

  test('in a hook on a hit is answered as an error, with no lifetime', async () => {
    const site = createApp()
    await site.register()
    site.app.addHook('onSend', async (request, reply) => {
      if (request.headers['x-fail'] && reply.statusCode === 200) throw new Error('hook')
    })
    site.page('/', (_request, reply) => reply.type('text/html').send('page'))
    await site.get('/')
    const { status, headers } = await site.get('/', { 'x-fail': '1' })
    expect([status, headers['content-type'], headers.etag]).toEqual([
      500,
      'application/json; charset=utf-8',
      undefined,
    ])
    expect(headers['cache-control'] ?? '').not.toContain('max-age')
  })

  test('page from callNotFound() is not stored with what hooks added', async () => {
    const site = createApp()
    await site.register()
    site.app.addHook('onSend', async (request, reply) => void reply.header('x-for', request.id))
    const options = withCache({ duration: 60, statuses: [404] })
    site.page('/', (_request, reply) => reply.callNotFound(), options)
    await site.get('/')
    expect(await site.get('/')).toMatchObject({ status: 404, headers: { 'x-for': 'req-2' } })
  })
})

test('a Fastify whose hooks cannot be found is not cached, and says so', async () => {
  const site = createApp()
  await site.register()
  site.app.addHook('preHandler', async (request) => {
    const key = Object.getOwnPropertySymbols(request).find(
      (s) => s.description === 'fastify.context',
    )
    const route = request[key]
    const hidden = new Proxy(route, {
      get(target, name) {
        if (name !== 'onSend') return target[name]
        request[key] = route
      },
    })
    request[key] = hidden
  })
  site.page('/', (_request, reply) => reply.outputCache.tag('a') ?? `run ${site.runs}`)
  expect(await site.texts('/', {}, {})).toEqual(['run 1', 'run 2'])
  expect(site.errors.splice(0)).toHaveLength(2)
})
