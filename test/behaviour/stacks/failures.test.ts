import { once } from 'node:events'
import { createServer } from 'node:http'
import { createRequire } from 'node:module'
import type { AddressInfo } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { describe, expect, onTestFinished, test } from 'vitest'
import { nodeCache } from '../../../adapters/node.js'
import { send } from '../../support/client.js'
import { eachFramework, type Native, type Site } from '../../support/site.js'
import { textsOf } from './traffic.js'

const require = createRequire(import.meta.url)

const endings: [string, (res: Native) => unknown][] = [
  ['at once', (res) => res.end()],
  ['after an await', (res) => nextTurn().then(() => res.end())],
  ['from a timer', (res) => setTimeout(() => res.end(), 1)],
  ['after writing more', (res) => nextTurn().then(() => res.write('', () => res.end()))],
]

eachFramework((createSite, { name }) => {
  const express = require(name === 'Express 4' ? 'express4' : 'express')
  const half = (site: Site) => (_req: Native, res: Native, next: Native) => {
    res.write(`half ${++site.runs}`)
    setImmediate(next, new Error('midway'))
  }

  describe.each(endings)('half a body that an error handler ends %s is not stored', (_, end) => {
    const onError = (_error: Native, _req: Native, res: Native, _next: Native) => void end(res)

    test.each<[string, (site: Site) => void]>([
      ['of the app', (s) => s.app.get('/', s.cached({ duration: 60 }), half(s)).use(onError)],
      ['of the route', (s) => s.app.get('/', s.cached({ duration: 60 }), half(s), onError)],
      [
        'of a router',
        (s) => s.use(s.cached({ duration: 60 }), express.Router().use(half(s), onError)),
      ],
      [
        'of an app inside nodeCache',
        (s) => {
          s.use(half(s), onError)
          s.wrap({ duration: 60 })
        },
      ],
    ])('a handler %s', async (_, build) => {
      const site = createSite()
      build(site)
      expect(await site.texts('/', '/')).toEqual(['half 1', 'half 2'])
      expect(site.events.refuse[0]?.reason).toBe('incomplete')
    })
  })

  test('a streaming handler may be named handleError', async () => {
    const site = createSite()
    site.use(site.cached({ duration: 60 }), function handleError(_req: Native, res: Native) {
      res.write('run ')
      res.end(String(++site.runs))
    })
    expect(await site.texts('/', '/')).toEqual(['run 1', 'run 1'])
  })

  test("an error handler's 200 is neither stored nor public", async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, (_c, run) =>
      run === 1 ? Promise.reject(new Error()) : 'page',
    )
    site.use((_error: Native, _req: Native, res: Native, _next: Native) => res.send('sorry'))
    const reply = await site.get('/')
    expect([reply.text, reply.headers['cache-control']]).toEqual(['sorry', undefined])
    expect((await site.get('/')).text).toBe('page')
  })

  test.each([500, 404])("a %i is not stored by the failed handler's max-age", async (status) => {
    const site = createSite()
    site.page('/', {}, (c, run) => {
      c.set('Cache-Control', 'max-age=60')
      if (run === 1) throw Object.assign(new Error(), { status })
    })
    expect((await site.get('/')).status).toBe(status)
    expect((await site.get('/')).text).toBe('run 2')
  })

  test("the stale page stands in for an error handler's 200", async () => {
    const site = createSite()
    site.page('/', { duration: 1, staleIfError: 60 }, (_c, run) =>
      run > 1 ? Promise.reject(new Error()) : undefined,
    )
    site.use((_error: Native, _req: Native, res: Native, _next: Native) => res.send('sorry'))
    await site.get('/')
    site.advance(2)
    expect(await site.texts('/', '/')).toEqual(['run 1', 'run 1'])
  })

  test("an error handler's 404 is stored where the policy lists it", async () => {
    const site = createSite()
    site.page('/', { duration: 60, statuses: [404] }, () => Promise.reject({ status: 404 }))
    site.use((error: Native, _req: Native, res: Native, _next: Native) =>
      res.status(error.status).send('nothing here'),
    )
    await site.get('/')
    expect(await site.get('/')).toMatchObject({ status: 404, hit: true })
  })
}, 'express')

eachFramework((createSite) => {
  test.each(endings)('half a body that outer middleware ends %s is not stored', async (_, end) => {
    const site = createSite()
    site.use((ctx: Native, next: Native) => next().catch(() => end(ctx.res)))
    site.use(site.cached({ duration: 60 }), (ctx: Native) => {
      ctx.respond = false
      ctx.res.writeHead(200).write(`half ${++site.runs}`)
      throw new Error('midway')
    })
    expect(await site.texts('/', '/')).toEqual(['half 1', 'half 2'])
  })
}, 'koa')

eachFramework((createSite) => {
  const throwers: [string, (error: Error) => unknown][] = [
    [
      'throws',
      (error) => {
        throw error
      },
    ],
    ['rejects', (error) => nextTurn().then(() => Promise.reject(error))],
  ]

  /** A server that ends the response itself where the listener fails, as a careful one does. */
  async function serve(site: Site, listener: Native, options: Native) {
    const cached = nodeCache(site.cache, listener, options)
    const caught: unknown[] = []
    const server = createServer(async (req, res) => {
      try {
        await cached(req, res)
      } catch (error) {
        caught.push(error)
        res.end()
      }
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close())
    return { caught, get: () => send((server.address() as AddressInfo).port, '/') }
  }

  describe.each(throwers)('a listener that %s', (_, fail) => {
    const error = new Error('down')

    test('is replaced by the stale page, and reported', async () => {
      const site = createSite()
      const listener = (_req: Native, res: Native) => (++site.runs > 1 ? fail(error) : res.end('1'))
      const { get, caught } = await serve(site, listener, { duration: 1, staleIfError: 60 })
      await get()
      site.advance(2)
      expect(await get()).toMatchObject({ status: 200, text: '1' })
      expect([site.errors.map(({ cause }) => cause), caught]).toEqual([[error], []])
    })

    test('in a refresh is reported, and goes no further', async () => {
      const site = createSite()
      const listener = (_req: Native, res: Native) => (++site.runs > 1 ? fail(error) : res.end('1'))
      const { get, caught } = await serve(site, listener, { duration: 1, staleWhileRevalidate: 60 })
      await get()
      site.advance(2)
      await get()
      expect([(await site.event('error')).cause, caught]).toEqual([error, []])
      expect((await get()).text).toBe('1')
    })

    test.each(['', 'half'])(
      'after writing %j stores nothing, and fails as before',
      async (text) => {
        const site = createSite()
        const listener = (_req: Native, res: Native) => {
          if (++site.runs > 1) return res.end('whole')
          if (text) res.write(text)
          return fail(error)
        }
        const { get, caught } = await serve(site, listener, { duration: 60 })
        expect(textsOf([await get(), await get()])).toEqual([text, 'whole'])
        expect(caught).toEqual([error])
      },
    )
  })
}, 'node')

eachFramework((createSite) => {
  describe.each([408, 425, 429])('a passing %i', (status) => {
    async function stale(policy: object) {
      const site = createSite()
      site.page('/', { duration: 1, ...policy }, (c, run) => void (run > 1 && c.status(status)))
      await site.get('/')
      site.advance(2)
      return site
    }

    test('in a refresh leaves the stale page', async () => {
      const site = await stale({ staleWhileRevalidate: 60 })
      await site.get('/')
      await site.event('refuse')
      expect(await site.get('/')).toMatchObject({ status: 200, text: 'run 1' })
    })

    test('is replaced by the stale page under staleIfError', async () => {
      const site = await stale({ staleIfError: 60 })
      expect(await site.texts('/', '/')).toEqual(['run 1', 'run 1'])
    })
  })

  test.each([
    ['If-None-Match', { 'if-none-match': '"1"' }, 304],
    ['Range', { range: 'bytes=0-1' }, 206],
  ])(
    'a page that once set a cookie is stored again for clients with %s',
    async (_, asked, code) => {
      const site = createSite()
      site.page('/', { duration: 600 }, (c, run) => {
        c.set('ETag', '"1"')
        if (run === 1) c.setCookie('a', '1')
        else if (c.header('if-none-match') ?? c.header('range')) c.status(code)
      })
      await site.get('/')
      for (let count = 0; count < 20; count++) {
        site.advance(2)
        expect((await site.get('/', asked)).status).toBe(code)
      }
      expect(site.runs).toBe(16)
    },
  )
})
