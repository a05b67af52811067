import { Readable } from 'node:stream'
import { expect, test } from 'vitest'
import { lifetimeOf, ownCdn, tagsOf } from '../support/cdn.js'
import { eachFramework, gate, type Handler, type Reply } from '../support/site.js'

const DAY = 'max-age=86400'
const PAGE = { duration: 60, cdnDuration: '1d' }

/** What a CDN would go by: its own header, or else `Cache-Control`. */
const isKeptOff = (reply: Reply) =>
  lifetimeOf(reply) === 'no-store' ||
  (lifetimeOf(reply) === undefined && /private/.test(String(reply.headers['cache-control'])))

eachFramework((createSite, framework) => {
  const siteWith = (policy: object, handler?: Handler, members = {}, options = {}) => {
    const site = createSite({ cdn: ownCdn(members).cdn, ...options })
    site.page('/', { ...PAGE, ...policy }, handler)
    return site
  }

  test('a miss, hits, a HEAD and a 304 carry the lifetime and the same tags', async () => {
    const site = siteWith({ location: 'server', tags: 'news' }, (c) => c.outputCache.tag('a:1'))
    const miss = await site.get('/')
    site.advance(10)
    const others = [
      await site.get('/'),
      await site.get('/'),
      await site.request('/', { method: 'HEAD' }),
      await site.get('/', { 'if-none-match': miss.headers.etag }),
    ]
    expect(others.map((reply) => reply.status)).toEqual([200, 200, 200, 304])
    expect(tagsOf(miss)).toEqual(expect.arrayContaining(['news', 'a:1']))
    for (const reply of [miss, ...others]) {
      expect([lifetimeOf(reply), reply.headers['cache-control']]).toEqual([DAY, 'no-cache'])
      expect(tagsOf(reply)).toEqual(tagsOf(miss))
    }
    expect(site.runs).toBe(1)
  })

  test.each<[string, object, Handler?, object?]>([
    ['a cookie', {}, undefined, { cookie: 'sid=1' }],
    [
      'a credential that is ignored',
      { credentials: 'ignore', location: 'server' },
      undefined,
      { cookie: 'sid=1' },
    ],
    [
      'a credential and the location server',
      { location: 'server' },
      undefined,
      { authorization: 'a' },
    ],
    ['credentials: vary', { credentials: 'vary', location: 'server' }],
    ['Set-Cookie', { location: 'server' }, (c) => c.setCookie('a', '1')],
    ['a substitution', {}, (c) => c.outputCache.substitute('name')],
    ['a validator', { validate: 'ok' }],
    ['a validation callback', {}, (c) => c.outputCache.addValidationCallback('ok')],
    ['private', {}, (c) => c.set('Cache-Control', 'private')],
    ['setCacheability', {}, (c) => c.outputCache.setCacheability('server')],
    ['noStore', { noStore: true }],
    ['varyByCookie', { varyByCookie: 'theme', location: 'server' }],
    ['a vary function', { varyByCustom: () => 'a', omitVaryStar: true }],
    ['a secret that is read', { location: 'server' }, (c) => void c.header('x-access-token')],
    [
      'a forwarded host that is read',
      {},
      (c) => void c.header('x-forwarded-prefix'),
      { 'x-forwarded-prefix': '/a' },
    ],
    ['a 500', {}, (c) => c.status(500)],
    ['a refusal by the app', {}, (c) => c.set('CDN-Cache-Control', 'no-store')],
    [
      "the app's lifetime beside a cookie",
      {},
      (c) => {
        c.set('Edge-Control', 'max-age=600')
        c.setCookie('a', '1')
      },
    ],
    ['cdnDuration: 0', { cdnDuration: 0 }],
  ])('no lifetime with %s', async (_, policy, handler, headers = {}) => {
    const callbacks = { validators: { ok: () => 'valid' }, substitutions: { name: () => 'Ann' } }
    const site = siteWith(policy, handler, {}, callbacks)
    const replies = [await site.get('/', headers), await site.get('/', headers)]
    expect(replies.map(isKeptOff)).toEqual([true, true])
    expect(site.errors).toEqual([])
  })

  test.each([
    [true, DAY],
    [false, 'no-store'],
  ])('a header that is read, with followsVary: %s', async (followsVary, lifetime) => {
    const site = siteWith({}, (c) => void c.header('hx-request'), { followsVary })
    for (const reply of [await site.get('/'), await site.get('/')])
      expect([lifetimeOf(reply), reply.headers.vary]).toEqual([lifetime, 'Hx-Request'])
  })

  test('a dry run and a route without cdnDuration add nothing', async () => {
    for (const policy of [{ dryRun: true }, { cdnDuration: undefined }, { enabled: false }]) {
      const site = siteWith(policy)
      for (const reply of [await site.get('/'), await site.get('/')])
        expect([lifetimeOf(reply), tagsOf(reply)]).toEqual([undefined, []])
    }
  })

  test('a stale page has none', async () => {
    const site = siteWith({ staleIfError: 600 }, (c, run) => c.status(run > 1 ? 503 : 200))
    await site.get('/')
    site.advance(61)
    const reply = await site.get('/')
    expect([reply.text, lifetimeOf(reply)]).toEqual(['run 1', 'no-store'])
  })

  test('a page that is invalidated while it renders has none', async () => {
    const held = gate()
    const site = siteWith({ tags: 'a', location: 'server' }, () => held.wait())
    const reply = site.get('/')
    await site.arrived(1)
    await site.cache.invalidateTags('a')
    held.open()
    expect(lifetimeOf(await reply)).toBe('no-store')
  })

  test('a streamed miss has none, and its hit has the tags that came late', async () => {
    const site = siteWith({}, (c) =>
      Readable.from(
        (async function* () {
          yield 'first'
          await new Promise((resolve) => setTimeout(resolve, 20))
          c.outputCache.tag('late')
          yield 'second'
        })(),
      ),
    )
    expect(lifetimeOf(await site.get('/'))).toBe('no-store')
    await site.event('store')
    const hit = await site.get('/')
    expect([lifetimeOf(hit), tagsOf(hit).includes('late')]).toEqual([DAY, true])
  })

  test.each<[string, object, Handler?]>([
    ['setMaxAge', {}, (c) => c.outputCache.setMaxAge(90)],
    ['s-maxage', {}, (c) => c.set('Cache-Control', 'max-age=5, s-maxage=90')],
    ["the app's own lifetime", {}, (c) => c.set('Edge-Control', 'max-age=90')],
    ['a fragment', {}, (c) => c.outputCache.fragment('a', { duration: 90 }, () => 'a')],
    ['maxDuration', { sliding: true, maxDuration: 90 }],
  ])('%s ends the lifetime sooner', async (_, policy, handler) => {
    const site = siteWith(policy, handler)
    expect(lifetimeOf(await site.get('/'))).toBe('max-age=90')
    site.advance(10)
    const hit = await site.get('/')
    expect([lifetimeOf(hit), hit.headers.age]).toEqual(['max-age=90', '10'])
  })

  test('so do setExpires and the expiry of a parent', async () => {
    const site = siteWith({}, (c) => c.outputCache.setExpires(site.now + 3_600_000))
    site.page('/child', { ...PAGE, dependsOn: { keys: 'rates' } })
    await site.cache.data().put('rates', 1, { duration: 600 })
    for (const _ of ['miss', 'hit']) {
      expect(lifetimeOf(await site.get('/'))).toBe('max-age=3600')
      expect(lifetimeOf(await site.get('/child'))).toBe('max-age=600')
    }
  })

  test('a page that outlives its cdnDuration is given the next', async () => {
    const site = siteWith({ duration: '1h', cdnDuration: 60 })
    await site.get('/')
    await site.get('/')
    site.advance(130)
    const hit = await site.get('/')
    expect([lifetimeOf(hit), hit.headers.age]).toEqual(['max-age=180', '130'])
  })

  test('tags that do not fit are not cut short', async () => {
    const tags = Array.from({ length: 500 }, (_, index) => `Product ${index}`)
    const site = siteWith({ tags })
    for (const reply of [await site.get('/'), await site.get('/')])
      expect([lifetimeOf(reply), tagsOf(reply)]).toEqual(['no-store', []])
    expect(site.errors.map((error) => error.code)).toEqual(['ERR_OUTPUT_CACHE_CDN'])
    expect(site.runs).toBe(1)
  })

  if (framework.family === 'fetch' || framework.family === 'hono') return

  test("an early hit has them once, beside the app's own tag", async () => {
    const site = siteWith({ early: true }, (c) => c.set('Edge-Tags', 'own'))
    site.wrap()
    const miss = await site.get('/')
    expect(tagsOf(miss)[0]).toBe('own')
    for (let count = 0; count < 3; count++) {
      const hit = await site.get('/')
      expect([lifetimeOf(hit), tagsOf(hit)]).toEqual([DAY, tagsOf(miss)])
    }
    expect(site.events.hit.at(-1)?.early).toBe(true)
  })

  test('a language or a rewrite before the cache leaves none', async () => {
    const site = createSite({ cdn: ownCdn().cdn })
    site.use(
      '/de',
      site.middleware((c) => c.set('Content-Language', 'de')),
    )
    site.use(
      '/old',
      site.middleware(({ req }) => void Object.assign(req, { url: `${req.url}?a=1` })),
    )
    for (const path of framework.isBare ? ['/de'] : ['/de', '/old']) site.page(path, PAGE)
    for (const path of framework.isBare ? ['/de'] : ['/de', '/de', '/old', '/old'])
      expect([path, lifetimeOf(await site.get(path))]).toEqual([path, 'no-store'])
  })

  test('a cookie that is set as the head leaves takes the lifetime back', async () => {
    const site = createSite({ cdn: ownCdn().cdn })
    site.use(
      site.middleware(({ res, header }) => {
        const { writeHead } = res
        if (!header('x-request-id')) return
        res.writeHead = (...args) => writeHead.apply(res.setHeader('Set-Cookie', 'sid=1'), args)
      }),
    )
    site.page('/', { ...PAGE, location: 'server' })
    const late = { 'x-request-id': '1' }
    const replies = [await site.get('/', late), await site.get('/'), await site.get('/', late)]
    expect(replies.map(lifetimeOf)).toEqual(['no-store', DAY, 'no-store'])
    expect([site.runs, tagsOf(replies[2]!)]).toEqual([2, []])
  })
})
