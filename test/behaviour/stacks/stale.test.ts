import { PassThrough, Readable } from 'node:stream'
import type { TLSSocket } from 'node:tls'
import { describe, expect, test } from 'vitest'
import { isRefresh, type OutputCache } from '../../../src/index.js'
import { type Exchange, eachFramework, gate, type Handler } from '../../support/site.js'
import { neighbours, sides, stack } from './neighbours.js'
import { article, atOnce, cookiesFrom, overTls, PATIENT, textsOf, times } from './traffic.js'

const fail = () => {
  throw new Error('down')
}

eachFramework((createSite, framework) => {
  const { compression, cors, helmet, session } = neighbours(framework)

  /** A site that has stored "run 1" for 60 seconds. `later` handles every other run. */
  async function warmSite(policy: object, later?: Handler) {
    const site = createSite(PATIENT)
    site.page('/', { duration: 60, tags: ['news'], ...policy }, (c, run) =>
      run === 1 ? undefined : later?.(c, run),
    )
    await site.get('/')
    return site
  }

  describe('staleWhileRevalidate', () => {
    const policy = { staleWhileRevalidate: 30 }

    test('sends the stale page at once while one refresh runs', async () => {
      const held = gate()
      const site = await warmSite(policy, () => held.wait())
      site.advance(63)
      const replies = await Promise.all(times(5, () => site.get('/')))
      await held.reached()

      for (const reply of replies) {
        expect(reply).toMatchObject({
          text: 'run 1',
          cacheStatus: 'hit; ttl=-3',
        })
        expect(reply.headers.age).toBe('63')
        expect(reply.headers['cache-control']).toMatch('max-age=63')
      }
      held.open()
      await site.event('store', 2)
      expect(await site.get('/')).toMatchObject({
        text: 'run 2',
        cacheStatus: 'hit; ttl=60',
      })
      expect(site.runs).toBe(2)
    })

    test('ends with its window', async () => {
      const site = await warmSite(policy)
      site.advance(91)

      expect(await site.get('/')).toMatchObject({ text: 'run 2', hit: false })
    })

    test('marks the refresh for middleware in front of the cache', async () => {
      const site = createSite()
      const marks: boolean[] = []
      site.use(site.middleware((c) => void marks.push(isRefresh(c.req))))
      site.page('/', { duration: 60, ...policy })
      await site.get('/')
      site.advance(61)
      await site.get('/')
      await site.event('store', 2)

      expect(marks).toEqual([false, false, true])
    })

    test.each([
      ['a HEAD', { method: 'HEAD' }],
      ['a conditional request', { headers: { 'if-none-match': '*' } }],
      ['a Range', { headers: { range: 'bytes=0-1' } }],
    ])('refreshes the whole page after %s', async (_name, options) => {
      const site = await warmSite(policy)
      site.advance(61)
      await site.request('/', options)
      await site.event('store', 2)

      expect(await site.get('/')).toMatchObject({
        status: 200,
        text: 'run 2',
        hit: true,
      })
    })

    test('refreshes the variant that was asked for, below a mount point', async () => {
      const site = createSite()
      site.use(
        '/shop',
        site.cached({ duration: 60, varyByHeader: 'x-lang', ...policy }),
        site.handler((c, run) => `${c.header('x-lang')} ${c.query.get('id')} ${run}`),
      )
      const ask = async (lang: string) => (await site.get('/shop/a?id=7', { 'x-lang': lang })).text
      await ask('en')
      await ask('fr')
      site.advance(61)
      await ask('fr')
      await site.event('store', 3)

      expect([await ask('fr'), await ask('en')]).toEqual(['fr 7 3', 'en 7 1'])
    })

    test("refreshes a user's own page as that user", async () => {
      const site = createSite()
      site.page('/', { duration: 60, credentials: 'vary', ...policy }, (c, run) =>
        [c.header('cookie') ?? 'nobody', run].join(' '),
      )
      const ann = { cookie: 'sid=ann' }
      await site.get('/', ann)
      site.advance(61)
      await site.get('/', ann)
      await site.event('store', 2)

      expect(await site.texts({}, ann)).toEqual(['nobody 3', 'sid=ann 2'])
    })

    test('refreshes a streamed page of many chunks', async () => {
      const chunks = times(64, () => article)
      const site = await warmSite(policy, () => Readable.from(chunks))
      site.advance(61)
      await site.get('/')
      await site.event('store', 2)

      expect((await site.get('/')).text).toBe(chunks.join(''))
    })

    test.each(sides)('refreshes through real middleware %s the cache', async (side) => {
      const site = createSite()
      const around = [helmet(), cors(['https://a.example']), compression(), session(site)]
      stack(site, side, around, { duration: 60, ...policy })
      site.use(site.handler((_c, run) => `${article} ${run}`))
      const headers = {
        origin: 'https://a.example',
        'accept-encoding': 'gzip',
      }
      await site.get('/', headers)
      await site.event('store')
      site.advance(61)

      expect((await site.get('/', headers)).text).toBe(`${article} 1`)
      await site.event('store', 2)
      expect(await site.get('/', headers)).toMatchObject({
        text: `${article} 2`,
        hit: true,
      })
      expect(site.errors).toEqual([])
    })

    test('gives a 404 from then on once the refresh does', async () => {
      const site = await warmSite(policy, (c) => c.status(404))
      site.advance(61)
      expect((await site.get('/')).text).toBe('run 1')
      await site.event('refuse')

      expect((await site.get('/')).status).toBe(404)
      expect((await site.get('/')).status).toBe(404)
    })

    test('gives nobody the page or the cookie of a refresh that sets one', async () => {
      const site = await warmSite(policy, (c, run) => c.setCookie('sid', String(run)))
      site.advance(61)
      const stale = await site.get('/')
      await site.event('refuse')
      const next = await site.get('/')

      expect([stale.text, cookiesFrom(stale)]).toEqual(['run 1', ''])
      expect([next.text, cookiesFrom(next)]).toEqual(['run 3', 'sid=3'])
    })

    test('outlives a refresh that throws, and tries again', async () => {
      const site = await warmSite(policy, (_c, run) => (run === 2 ? fail() : undefined))
      site.advance(61)
      await site.get('/')
      await site.event('refuse')
      // Under these a refresh does not pass through the server.
      await site.finished(['fetch', 'hono'].includes(framework.family) ? 2 : 3)
      site.advance(10)

      expect(await site.get('/')).toMatchObject({ status: 200, text: 'run 1' })
      await site.event('store', 2)
      expect((await site.get('/')).text).toBe('run 3')
    })

    test('tries again after outer middleware turned the refresh away', async () => {
      const site = createSite()
      const refused = gate()
      let refreshes = 0
      const limiter = (c: Exchange) => {
        if (!isRefresh(c.req) || ++refreshes > 1) return undefined
        refused.wait()
        c.status(429)
        return 'slow down'
      }
      stack(site, 'outside', site.middleware(limiter), {
        duration: 60,
        ...policy,
      })
      site.use(site.handler())
      await site.get('/')
      site.advance(61)
      await site.get('/')
      await refused.reached()
      await site.finished(3)
      site.advance(10)
      await site.get('/')
      await site.event('store', 2)

      expect((await site.get('/')).text).toBe('run 2')
    })

    test('drops a refresh that an invalidation overtook', async () => {
      const held = gate()
      const site = await warmSite(policy, (_c, run) => (run === 2 ? held.wait() : undefined))
      site.advance(61)
      await site.get('/')
      await held.reached()
      await site.cache.invalidateTags(['news'])
      held.open()
      await site.event('refuse')

      expect((await site.get('/')).text).toBe('run 3')
    })
  })

  describe('staleIfError', () => {
    const policy = { staleIfError: 30 }

    test.each<[string, Handler, number]>([
      ['a throw', fail, 500],
      ['a 503', (c) => c.status(503), 503],
      [
        'a streamed 502',
        (c) => {
          c.status(502)
          return Readable.from(['bad ', 'gateway'])
        },
        502,
      ],
    ])('answers %s with the stale page', async (_name, handler, status) => {
      const site = await warmSite(policy, handler)
      const fresh = await site.get('/')
      site.advance(63)
      const reply = await site.get('/')

      expect(reply).toMatchObject({
        status: 200,
        text: 'run 1',
        cacheStatus: `fwd=stale; fwd-status=${status}; ttl=-3`,
      })
      for (const name of ['content-type', 'etag', 'content-security-policy']) {
        expect(reply.lines(name)).toEqual(fresh.lines(name))
      }
    })

    test("sends the request's outer headers and none of the failure's", async () => {
      const site = createSite()
      site.use(cors(['https://a.example']))
      site.page('/', { duration: 60, ...policy }, (c, run) => {
        if (run === 1) return
        c.set('Retry-After', '5')
        fail()
      })
      await site.get('/')
      site.advance(61)
      const { text, headers } = await site.get('/', {
        origin: 'https://a.example',
      })

      expect(text).toBe('run 1')
      expect(headers['access-control-allow-origin']).toBe('https://a.example')
      expect(headers['retry-after']).toBeUndefined()
    })

    test.each(sides)('sends a page that decodes with compression %s the cache', async (side) => {
      const site = createSite()
      stack(site, side, compression(), { duration: 60, ...policy })
      site.use(
        site.handler((c, run) => {
          if (run > 1) c.status(503)
          return `${article} ${run}`
        }),
      )
      const gzip = { 'accept-encoding': 'gzip' }
      await site.get('/', gzip)
      await site.event('store')
      site.advance(61)

      expect(await site.get('/', gzip)).toMatchObject({ status: 200, text: `${article} 1` })
    })

    test('covers every waiter', async () => {
      const held = gate()
      const site = await warmSite(policy, () => held.wait().then(fail))
      site.advance(61)

      expect(textsOf(await atOnce(site, held, [{}, {}, {}]))).toEqual(times(3, () => 'run 1'))
    })

    test('gives way to a page that renders', async () => {
      const site = await warmSite(policy)
      site.advance(61)

      expect(await site.get('/')).toMatchObject({
        text: 'run 2',
        cacheStatus: 'fwd=stale',
      })
    })

    test('does not cover a 404, nor revive the page after one', async () => {
      const site = await warmSite(policy, (c, run) => c.status(run === 2 ? 404 : 500))
      site.advance(61)

      expect((await site.get('/')).status).toBe(404)
      expect((await site.get('/')).status).toBe(500)
    })

    test('ends with its window', async () => {
      const site = await warmSite({ ...policy, staleWhileRevalidate: 5 }, fail)
      site.advance(91)

      expect((await site.get('/')).status).toBe(500)
    })

    test('does not cover a request with a credential', async () => {
      const site = await warmSite(policy, fail)
      site.advance(61)

      expect((await site.get('/', { authorization: 'ann' })).status).toBe(500)
    })

    test('adds nothing to a response that has begun', async () => {
      const source = new PassThrough()
      const site = await warmSite(policy, (c) => source.on('error', () => c.res.destroy()))
      site.advance(61)
      source.write('half')
      const pending = site.get('/')

      expect(String(await pending.firstChunk)).toBe('half')
      source.destroy(new Error('broken'))
      await expect(pending).rejects.toThrow()
    })

    test('does not send a page that was invalidated during the failing render', async () => {
      const held = gate()
      const site = await warmSite(policy, () => held.wait().then(fail))
      site.advance(61)
      const pending = site.get('/')
      await held.reached()
      await site.cache.invalidateTags(['news'])
      held.open()

      expect((await pending).status).toBe(500)
    })
  })

  describe.each<[string, (cache: OutputCache, soft: boolean) => Promise<unknown>]>([
    ['tag', (cache, soft) => cache.invalidateTags(['news'], { soft })],
    ['path', (cache, soft) => cache.invalidatePath('/', { soft })],
  ])('invalidation by %s', (_name, invalidate) => {
    const windows = { staleWhileRevalidate: 10, staleIfError: 10 }

    test('when soft, serves the page stale while it is refreshed', async () => {
      const site = await warmSite(windows)
      site.advance(20)
      await invalidate(site.cache, true)
      site.advance(3)

      expect(await site.get('/')).toMatchObject({
        text: 'run 1',
        cacheStatus: 'hit; ttl=-3',
      })
      await site.event('store', 2)
      expect(await site.get('/')).toMatchObject({
        text: 'run 2',
        cacheStatus: 'hit; ttl=60',
      })
    })

    test('when soft, keeps the page for errors', async () => {
      const site = await warmSite({ staleIfError: 10 }, fail)
      await invalidate(site.cache, true)

      expect(await site.get('/')).toMatchObject({ status: 200, text: 'run 1' })
      expect(site.runs).toBe(2)
    })

    test('when soft, renders anew where there is no stale window', async () => {
      const site = await warmSite({})
      await invalidate(site.cache, true)

      expect((await site.get('/')).text).toBe('run 2')
    })

    test('when soft again, does not reopen a window that has closed', async () => {
      const site = await warmSite(windows)
      await invalidate(site.cache, true)
      site.advance(11)
      await invalidate(site.cache, true)

      expect((await site.get('/')).text).toBe('run 2')
    })

    test.each([[[false]], [[true, false]], [[false, true]]])(
      'is never served stale once hard, soft: %j',
      async (sequence) => {
        const site = await warmSite(windows, fail)
        for (const soft of sequence) await invalidate(site.cache, soft)

        expect((await site.get('/')).status).toBe(500)
      },
    )
  })

  describe('the request of a refresh', () => {
    const policy = { duration: 10, staleWhileRevalidate: 60, varyByHeader: 'X-Lang' }

    test('has headersDistinct', async () => {
      const site = createSite()
      site.page('/', policy, (c, run) => `${c.req.headersDistinct['x-lang']?.join('+')} ${run}`)
      const headers = { 'x-lang': ['fr', 'de'] }
      await site.get('/', headers)
      site.advance(11)
      await site.get('/', headers)
      await site.event('store', 2)

      expect((await site.get('/', headers)).text).toBe('fr+de 2')
    })

    test('tells of the TLS connection that set it off', async () => {
      const site = createSite()
      const seen: unknown[] = []
      site.page('/', policy, (c) => {
        const socket = c.req.socket as TLSSocket
        seen.push([socket.getProtocol(), socket.getCipher(), socket.getPeerCertificate()])
      })
      const get = await overTls(site)
      await get()
      site.advance(11)
      await get()
      await site.event('store', 2)

      expect(seen[0]).toContain('TLSv1.2')
      expect(seen[1]).toEqual(seen[0])
    })
  })
})
