import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { eachFramework } from '../../support/site.js'

const NO_STORE = 'private, no-cache, no-store, max-age=0, must-revalidate'

eachFramework((createSite) => {
  describe('storeWhen', () => {
    const hasBody = ({ body }) => body.length > 0

    test.each([
      ['at once', hasBody],
      ['later', async (response) => hasBody(response)],
    ])('refuses %s, and no client keeps that response', async (_, storeWhen) => {
      const site = createSite()
      site.page('/', { duration: 60, storeWhen }, (_c, run) => (run === 1 ? '' : `run ${run}`))
      expect((await site.get('/')).headers['cache-control'] ?? '').not.toMatch(/public|max-age/)
      expect(await site.texts('/', '/')).toEqual(['run 2', 'run 2'])
      expect(site.events.refuse).toMatchObject([{ reason: 'store-when' }])
      expect((await site.get('/')).headers['cache-control']).toBe('public, max-age=60')
    })

    test.each([
      ['whole', () => 'text'],
      ['streamed', () => Readable.from(['te', 'xt'])],
      ['encoded', (c) => c.set('Content-Encoding', 'gzip') ?? gzipSync('text')],
    ])('sees a %s body once, decoded', async (_, body) => {
      const site = createSite()
      const seen = []
      const storeWhen = (response, request) =>
        seen.push([
          response.status,
          response.header('X-Kind'),
          String(response.body),
          request.path,
        ]) && response.body.fill(0)
      site.page('/', { duration: 60, storeWhen }, (c) => c.set('X-Kind', 'page') ?? body(c))
      expect(await site.texts('/', '/')).toEqual(['text', 'text'])
      expect(seen).toEqual([[200, 'page', 'text', '/']])
    })

    test.each([() => JSON.parse('{'), async () => JSON.parse('{')])(
      'a throw refuses, and is reported',
      async (storeWhen) => {
        const site = createSite()
        site.page('/', { duration: 60, storeWhen })
        expect(await site.texts('/', '/')).toEqual(['run 1', 'run 2'])
        expect(site.errors[0]).toMatchObject({
          code: 'ERR_OUTPUT_CACHE_CALLBACK',
          message: expect.stringContaining('storeWhen'),
        })
      },
    )

    test('a refused refresh leaves the stale page', async () => {
      const site = createSite()
      site.page('/', { duration: 10, staleWhileRevalidate: 60, storeWhen: hasBody }, (_c, run) =>
        run === 1 ? 'good' : '',
      )
      await site.get('/')
      site.advance(11)
      await site.get('/')
      await site.event('refuse')
      expect(await site.texts('/')).toEqual(['good'])
    })
  })

  describe('ignoreCacheControl', () => {
    const policy = { duration: 60, ignoreCacheControl: true }
    const dynamic = (c) => {
      c.set('Cache-Control', NO_STORE)
      c.set('Pragma', 'no-cache')
      c.set('Expires', '0')
    }

    test.each(['handler', 'earlier middleware'])("replaces the %s's header", async (who) => {
      const site = createSite()
      if (who !== 'handler') site.use(site.middleware(dynamic))
      site.page('/', policy, who === 'handler' ? dynamic : undefined)
      for (const { text, headers } of [await site.get('/'), await site.get('/')]) {
        expect([text, headers['cache-control'], headers.pragma]).toEqual([
          'run 1',
          'public, max-age=60',
          undefined,
        ])
        expect(headers.expires).toBe(site.date(60))
      }
    })

    test.each([
      ['a cookie', (c) => c.setCookie('sid', '1'), {}],
      ['setNoStore()', (c) => c.outputCache.setNoStore(), {}],
      ['a failure', (c) => c.status(500), {}],
      ['a credential', () => {}, { cookie: 'sid=1' }],
    ])("%s still refuses, and keeps the app's header", async (_, act, asked) => {
      const site = createSite()
      site.page('/', policy, (c) => void [dynamic(c), act(c)])
      await site.get('/', asked)
      expect(await site.get('/', asked)).toMatchObject({
        text: 'run 2',
        headers: { 'cache-control': NO_STORE },
      })
    })

    test('needs a duration', () => {
      expect(() => createSite().cached({ ignoreCacheControl: true })).toThrow(
        /ignoreCacheControl.*duration/,
      )
    })
  })
})
