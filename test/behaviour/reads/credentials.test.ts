import { inspect } from 'node:util'
import cookieParser from 'cookie-parser'
import { expect, test } from 'vitest'
import { analyticsCookies, memoryStore } from '../../../src/index.js'
import { eachFramework, gate } from '../../support/site.js'

const as = (token) => ({ 'x-access-token': `token-of-${token}` })
const THIRD_PARTY = (n) =>
  `OptanonConsent=groups-${n}00; ajs_anonymous_id=anon-${n}00; __stripe_mid=mid-${n}00`

eachFramework((createSite) => {
  function guarded(policy = {}) {
    const site = createSite()
    const revoked = new Set()
    site.page('/', { duration: 60, ...policy }, (c) => {
      const user = c.header('x-access-token')?.slice('token-of-'.length)
      if (revoked.has(user)) c.status(401)
      return `for ${user ?? 'guests'}`
    })
    return { site, revoked }
  }

  test.each([
    [as('ann'), {}, as('bob')],
    [{}, as('ann'), as('bob')],
  ])('a read header that is named like a secret is a credential: %j', async (...asked) => {
    const { site, revoked } = guarded()
    for (const headers of [...asked, ...asked]) {
      const reply = await site.get('/', headers)
      expect(reply.text).toBe(`for ${headers['x-access-token']?.slice(-3) ?? 'guests'}`)
      expect(reply.headers['cache-control']).toBe(
        headers['x-access-token'] ? 'private, no-cache' : 'private, max-age=60',
      )
    }
    expect(site.runs).toBe(5)
    revoked.add('ann')
    expect(await site.get('/', as('ann'))).toMatchObject({
      status: 401,
      cacheStatus: 'fwd=bypass; detail=authorization',
    })
    expect(site.events.bypass.at(-1).name).toBe('x-access-token')
    expect(JSON.stringify(site.events)).not.toContain('token-of')
  })

  test('once the page is known to read it, such requests do not wait for each other', async () => {
    const site = createSite()
    const slow = gate()
    site.page('/', { duration: 60 }, async (c, run) => {
      if (run > 1) await slow.wait()
      return c.header('x-access-token')
    })
    await site.get('/', as('ann'))
    const replies = [site.get('/', as('bob')), site.get('/', as('cat'))]
    await site.arrived(3)
    expect(site.runs).toBe(3)
    slow.open()
    await Promise.all(replies)
  })

  test("under 'vary' each token has a private entry, and is in no key", async () => {
    const store = memoryStore()
    const site = createSite({ layers: [store] })
    site.page(
      '/',
      { duration: 60, credentials: 'vary' },
      (c, run) => `${c.header('x-access-token').slice(-3)} ${run}`,
    )
    expect(await site.texts(as('ann'), as('bob'), as('ann'))).toEqual(['ann 1', 'bob 2', 'ann 1'])
    expect((await site.get('/', as('bob'))).headers['cache-control']).toBe('private, max-age=60')
    const keys = [...store.keys('')]
    expect(keys.length).toBeGreaterThan(2)
    expect(
      JSON.stringify(keys.map((key) => [key, key[0] === 'p' && store.get(key).value])),
    ).not.toContain('token-of')
  })

  test.each(['x-secretkey', 'x-accesskey', 'x-oauth', 'x-passphrase', 'x-token-v2', 'x-otp'])(
    '%s is named like a secret',
    async (name) => {
      const site = createSite()
      site.page('/', { duration: 60 }, (c) => void c.header(name))
      expect((await site.get('/', { [name]: 'of-ann' })).detail).toBe('authorization')
    },
  )

  test("under 'ignore' it does not join", async () => {
    const { site } = guarded({ credentials: 'ignore' })
    expect(await site.texts(as('ann'), as('bob'))).toEqual(['for ann', 'for ann'])
  })

  test('a header in varyByHeader is no credential, whatever its name', async () => {
    const { site } = guarded({ varyByHeader: 'x-access-token' })
    await site.texts(as('ann'), as('bob'))
    expect((await site.get('/', as('ann'))).cacheStatus).toBe('hit; ttl=60')
  })

  test.each(['x-access-token', 'authorization'])(
    'a fragment that reads %s is not shared',
    async (name) => {
      const site = createSite()
      site.page('/', false, (c) =>
        c.outputCache.fragment('f', { duration: 60 }, () => `for ${c.header(name)}`),
      )
      const asked = [{ [name]: 'ann' }, {}, { [name]: 'bob' }, {}]
      expect(await site.texts(...asked)).toEqual([
        'for ann',
        'for undefined',
        'for bob',
        'for undefined',
      ])
    },
  )

  test('with credentialCookies only those cookies go around the cache', async () => {
    const site = createSite({ credentialCookies: ['sid', 'auth_*'] })
    site.page('/', { duration: 60 })
    expect(await site.texts(...[1, 2, 3].map((n) => ({ cookie: THIRD_PARTY(n) })), {})).toEqual(
      Array(4).fill('run 1'),
    )
    for (const name of ['sid', 'auth_x']) {
      expect((await site.get('/', { cookie: `a=b; ${name}=1` })).cacheStatus).toBe(
        'fwd=bypass; detail=cookie',
      )
    }
  })

  test('credentialCookies outranks ignoreCookies', async () => {
    const site = createSite({
      credentialCookies: 'sid',
      ignoreCookies: [...analyticsCookies, 's*'],
    })
    site.page('/', { duration: 60 })
    expect((await site.get('/', { cookie: 'sid=1' })).cacheStatus).toBe('fwd=bypass; detail=cookie')
  })

  test.each([
    [{ cookie: { path: '/' }, flash: {} }, 'fwd=miss'],
    [{ cookie: { path: '/' }, cart: [1] }, 'fwd=bypass; detail=user'],
    [{ _ctx: 1, toJSON: () => ({}) }, 'fwd=miss'],
    [{ toJSON: () => ({ userId: 0 }) }, 'fwd=bypass; detail=user'],
  ])('under credentialCookies the session %j gives %s', async (session, cacheStatus) => {
    const site = createSite({ credentialCookies: 'sid' })
    const give = ({ native }) =>
      native.var ? native.set('session', session) : Object.assign(native, { session })
    site.use(site.middleware((c) => void give(c)))
    site.page('/', { duration: 60 })
    expect((await site.get('/', { cookie: 'forgotten=1' })).cacheStatus).toBe(cacheStatus)
  })
})

eachFramework(
  (createSite, { family }) => {
    const cookie = (c, name) =>
      family === 'koa' ? c.native.cookies.get(name) : c.req.cookies[name]
    const parser = family === 'koa' ? [] : cookieParser('secret')

    test.each(['before', 'after'])(
      'a cookie that the page reads joins the key, with the parser %s the cache',
      async (place) => {
        const site = createSite({ credentialCookies: 'sid' })
        const layers = [parser, site.cached({ duration: 60 })]
        site.use(place === 'before' ? layers.flat() : layers.flat().reverse())
        site.route(
          'GET',
          '/',
          site.handler((c, run) => `${cookie(c, 'theme')} ${run}`),
        )
        const asked = [
          'theme=dark',
          `${THIRD_PARTY(1)}; theme=light`,
          `theme=dark; ${THIRD_PARTY(2)}`,
          'a=1',
          'theme=light',
          'a=2',
        ]
        expect(await site.texts(...asked.map((each) => ({ cookie: each })))).toEqual([
          'dark 1',
          'light 2',
          'dark 1',
          'undefined 3',
          'light 2',
          'undefined 3',
        ])
        expect((await site.get('/')).headers).toMatchObject({
          vary: 'Cookie',
          'cache-control': 'private, max-age=60',
        })
      },
    )

    test.each(['size', 'length', 'raw'])('an absent cookie named %s joins', async (name) => {
      const site = createSite({ credentialCookies: 'sid' })
      site.use(parser)
      site.page('/', { duration: 60 }, (c) => String(cookie(c, name)))
      expect(await site.texts({}, { cookie: `${name}=9` })).toEqual(['undefined', '9'])
    })

    test('a page that reads _ga and one more cookie has made no copy', async () => {
      const site = createSite({ credentialCookies: 'sid' })
      site.use(parser)
      site.page('/', { duration: 60 }, (c) =>
        String(['_ga', 'theme'].map((name) => cookie(c, name)).includes('dark')),
      )
      expect(await site.texts({ cookie: '_ga=1; theme=dark' }, {})).toEqual(['true', 'false'])
    })

    test('printing the request reads no cookie', async () => {
      const site = createSite({ credentialCookies: 'sid' })
      site.use(parser)
      site.page(
        '/',
        { duration: 60 },
        (c) => void inspect([c.req.cookies, { a: c.req }], { depth: 4 }),
      )
      expect((await site.get('/')).vary).toEqual([])
    })

    test('a cookie in ignoreCookies, or a credential, does not join', async () => {
      const site = createSite({ credentialCookies: 'sid' })
      site.use(parser)
      site.page('/', { duration: 60 }, (c) => void [cookie(c, '_ga'), cookie(c, 'sid')])
      expect(await site.texts({ cookie: '_ga=1' }, { cookie: '_ga=2' })).toEqual(['run 1', 'run 1'])
      expect((await site.get('/')).headers['cache-control']).toBe('public, max-age=60')
    })

    test("a fragment that reads a credential cookie is one user's", async () => {
      const site = createSite({ credentialCookies: 'sid' })
      site.use(parser)
      site.page('/', { duration: 60 }, (c) =>
        c.outputCache.fragment('f', { duration: 60 }, () => `user ${cookie(c, 'sid')}`),
      )
      expect(await site.texts({ cookie: 'sid=1' }, { cookie: 'sid=2' })).toEqual([
        'user 1',
        'user 2',
      ])
    })
  },
  'express',
  'koa',
)

eachFramework((createSite) => {
  test.each([
    ['frozen', Object.freeze({ theme: 'dark' })],
    ['shared by all requests', { theme: 'dark' }],
  ])('the app can set cookies that are %s', async (_, jar) => {
    const site = createSite({ credentialCookies: 'sid' })
    site.page(
      '/',
      { duration: 60 },
      ({ req }) => Object.assign(req, { cookies: jar }).cookies.theme,
    )
    expect(await site.texts('/?1', '/?2', '/?3')).toEqual(['dark', 'dark', 'dark'])
    const prototype = Object.getPrototypeOf(jar)
    await site.get('/?4')
    expect(Object.getPrototypeOf(jar) === prototype).toBe(true)
  })
}, 'express')
