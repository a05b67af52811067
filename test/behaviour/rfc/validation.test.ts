import { describe, expect, test } from 'vitest'
import { eachFramework } from '../../support/site.js'
import { controlled, serve } from './origin.js'

const modified = 'Mon, 01 Jan 2001 00:00:00 GMT'
const tagged = (headers = {}) => controlled('max-age=60', { ETag: '"a"', ...headers })
const notModified = (headers = {}) => ({ status: 304, headers })

eachFramework((createSite, { isBare }) => {
  /** A site whose first answer is stored and has just gone stale. */
  async function staleSite(...answers) {
    const site = createSite()
    const seen = serve(site, answers)
    await site.get('/')
    site.advance(60)
    return { site, seen }
  }

  describe('RFC 9111 §4.3.1: asking the handler', () => {
    test.each([
      [{ ETag: '"a"' }, { 'if-none-match': '"a"' }],
      [{ ETag: 'W/"a"' }, { 'if-none-match': 'W/"a"' }],
      [{ 'Last-Modified': modified }, { 'if-modified-since': modified }],
    ])('a stale response with %j is validated with %j', async (validator, condition) => {
      const { site, seen } = await staleSite(controlled('max-age=60', validator), notModified())
      expect(await site.get('/')).toMatchObject({
        status: 200,
        text: 'run 1',
        cacheStatus: 'fwd=stale; fwd-status=304',
      })
      expect(seen[1]).toMatchObject(condition)
    })

    test('a validator that the handler never sent is not put to it', async () => {
      const { site, seen } = await staleSite(controlled('max-age=60'))
      expect(await site.get('/')).toMatchObject({ status: 200, text: 'run 2' })
      expect(seen[1]).not.toHaveProperty('if-none-match')
      expect(seen[1]).not.toHaveProperty('if-modified-since')
    })

    test.each(['no-cache', 'max-age=60, No-Cache', 'max-age=0'])(
      '%s is validated on every use (§5.2.2.4)',
      async (cacheControl) => {
        const site = createSite()
        const seen = serve(site, [controlled(cacheControl, { ETag: '"a"' }), notModified()])
        expect(await site.texts('/', '/', '/')).toEqual(['run 1', 'run 1', 'run 1'])
        expect(seen.map((headers) => headers['if-none-match'])).toEqual([undefined, '"a"', '"a"'])
      },
    )

    test('each variant is validated with its own tag and fields', async () => {
      const site = createSite()
      const answers = [tagged({ Vary: 'A' }), tagged({ Vary: 'A', ETag: '"b"' }), notModified()]
      const seen = serve(site, answers)
      await site.texts({ a: '1' }, { a: '2' })
      site.advance(60)
      expect(await site.texts({ a: '2' }, { a: '1' })).toEqual(['run 2', 'run 1'])
      expect(seen.slice(2)).toMatchObject([
        { a: '2', 'if-none-match': '"b"' },
        { a: '1', 'if-none-match': '"a"' },
      ])
    })

    if (!isBare) {
      test("the framework's own 304 validates too", async () => {
        const site = createSite()
        site.page('/', {}, (c) => {
          c.status(200)
          c.set('Cache-Control', 'no-cache')
          c.set('ETag', '"a"')
          // Express does this inside `res.send`.
          if (c.native.fresh) c.status(304)
        })
        await site.get('/')
        expect(await site.get('/')).toMatchObject({ status: 200, text: 'run 1' })
      })
    }
  })

  describe('RFC 9111 §4.3.2: answering a conditional request', () => {
    test.each([
      [{ 'if-none-match': '"a"' }, 304],
      [{ 'if-none-match': '"x", W/"a"' }, 304],
      [{ 'if-none-match': '*' }, 304],
      [{ 'if-none-match': '"x"', 'if-modified-since': modified }, 200],
      [{ 'if-none-match': '"a"', 'if-modified-since': 'Sat, 01 Jan 2000 00:00:00 GMT' }, 304],
      [{ 'if-modified-since': modified }, 304],
      [{ 'if-modified-since': 'Monday, 01-Jan-01 00:00:00 GMT' }, 304],
      [{ 'if-modified-since': 'Sat, 01 Jan 2000 00:00:00 GMT' }, 200],
      [{ 'if-modified-since': '2999' }, 200],
    ])('%j gets a %i', async (headers, status) => {
      const site = createSite()
      serve(site, tagged({ 'Last-Modified': modified }))
      await site.get('/')
      expect(await site.get('/', headers)).toMatchObject({
        status,
        hit: true,
        headers: { etag: '"a"', 'cache-control': 'max-age=60' },
      })
    })

    test('Date stands in for a missing Last-Modified', async () => {
      const site = createSite()
      serve(site, controlled('max-age=60', { Date: site.date() }))
      await site.get('/')
      expect((await site.get('/', { 'if-modified-since': site.date() })).status).toBe(304)
      expect((await site.get('/', { 'if-modified-since': site.date(-1) })).status).toBe(200)
    })

    test('a stored error is never a 304 (RFC 9110 §13.2.1)', async () => {
      const site = createSite()
      serve(site, { ...tagged(), status: 404 })
      await site.get('/')
      const reply = await site.get('/', { 'if-none-match': '"a"' })
      expect(reply).toMatchObject({ status: 404, hit: true })
    })

    test.each(['if-match', 'if-unmodified-since'])('%s is left to the handler', async (name) => {
      const site = createSite()
      const seen = serve(site, [tagged(), { status: 412 }])
      await site.get('/')
      expect((await site.get('/', { [name]: 'x' })).status).toBe(412)
      expect(seen[1]).toHaveProperty(name)
    })

    test.each([
      ['"a"', 304],
      ['"older"', 200],
    ])('after validation, a client that holds %s gets a %i', async (tag, status) => {
      const { site } = await staleSite(tagged(), notModified({ ETag: '"a"' }))
      expect((await site.get('/', { 'if-none-match': tag })).status).toBe(status)
    })
  })

  describe('RFC 9111 §3.2, §4.3.3 and §4.3.4: the answer', () => {
    test('a 304 replaces the fields it has, keeps the others, and restarts the age', async () => {
      const { site } = await staleSite(
        tagged({ Age: '30', 'X-Kept': 'old', 'X-Changed': 'old', 'Content-Type': 'text/x-own' }),
        notModified({ 'Cache-Control': 'max-age=600', 'X-Changed': 'new', 'X-Added': 'new' }),
      )
      const headers = {
        'cache-control': 'max-age=600',
        'content-type': expect.stringContaining('text/x-own'),
        'x-kept': 'old',
        'x-changed': 'new',
        'x-added': 'new',
      }
      expect(await site.get('/')).toMatchObject({ text: 'run 1', headers })
      site.advance(100)
      expect(await site.get('/')).toMatchObject({ cacheStatus: 'hit; ttl=500', headers })
    })

    test('a bare 304 renews the stored lifetime', async () => {
      const { site } = await staleSite(tagged(), notModified())
      await site.get('/')
      expect(await site.get('/')).toMatchObject({ text: 'run 1', cacheStatus: 'hit; ttl=60' })
    })

    test('a 304 does not change how the stored body is framed', async () => {
      const framing = { 'Content-Length': '1', 'Content-Encoding': 'gzip' }
      const { site } = await staleSite(tagged(), notModified(framing))
      expect(await site.texts('/', '/')).toEqual(['run 1', 'run 1'])
    })

    test.each([{ 'Cache-Control': 'no-store' }, { 'Cache-Control': 'private, max-age=60' }])(
      'a 304 with %j ends the reuse',
      async (headers) => {
        const { site } = await staleSite(tagged(), notModified(headers), {})
        expect(await site.texts('/', '/')).toEqual(['run 1', 'run 3'])
      },
    )

    test("a 304's cookie goes to its own client alone", async () => {
      const { site } = await staleSite(tagged(), notModified({ 'Set-Cookie': 'sid=1' }), {})
      expect(await site.get('/')).toMatchObject({
        text: 'run 1',
        headers: { 'set-cookie': ['sid=1'] },
      })
      expect((await site.get('/')).headers).not.toHaveProperty('set-cookie')
    })

    test('a 304 with another tag never puts that tag on the stored body', async () => {
      const { site } = await staleSite(tagged(), notModified({ ETag: '"b"' }), {})
      for (const reply of [await site.get('/'), await site.get('/')]) {
        expect([reply.text, reply.headers.etag]).not.toEqual(['run 1', '"b"'])
      }
    })

    test('a full response replaces the stored one', async () => {
      const { site } = await staleSite(tagged({ 'X-Old': '1' }), tagged({ ETag: '"b"' }))
      expect(await site.get('/')).toMatchObject({ text: 'run 2', cacheStatus: 'fwd=stale' })
      const hit = await site.get('/')
      expect(hit).toMatchObject({ text: 'run 2', hit: true })
      expect(hit.headers).not.toHaveProperty('x-old')
    })

    test('a HEAD is answered from a stored GET, never the reverse (§4)', async () => {
      const site = createSite()
      serve(site, tagged())
      await site.request('/', { method: 'HEAD' })
      expect(await site.get('/')).toMatchObject({ text: 'run 2' })
      expect(await site.request('/', { method: 'HEAD' })).toMatchObject({ hit: true, text: '' })
    })
  })

  describe('a page that a bare 304 has confirmed', () => {
    async function confirmed() {
      const site = createSite({
        validators: { preview: (request) => (request.header('x-preview') ? 'ignore' : 'valid') },
      })
      site.page('/', {}, (c) => {
        c.set('ETag', '"a"')
        c.set('Cache-Control', 'max-age=60')
        if (c.header('if-none-match')) return c.status(304)
        c.outputCache.tag('news')
        c.outputCache.addValidationCallback('preview')
      })
      await site.get('/')
      site.advance(61)
      expect((await site.get('/')).cacheStatus).toBe('fwd=stale; fwd-status=304')
      expect(await site.get('/')).toMatchObject({ text: 'run 1', hit: true })
      return site
    }

    test('keeps its tags', async () => {
      const site = await confirmed()
      await site.cache.invalidateTags(['news'])
      expect((await site.get('/')).text).toBe('run 3')
    })

    test('keeps its validation callbacks', async () => {
      const site = await confirmed()
      expect((await site.get('/', { 'x-preview': 'yes' })).text).toBe('run 3')
    })
  })
})
