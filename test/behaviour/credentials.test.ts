import { describe, expect, test } from 'vitest'
import { type Exchange, eachFramework } from '../support/site.js'

const credentials = [
  { header: 'authorization', one: 'Bearer one', two: 'Bearer two', reason: 'authorization' },
  { header: 'x-api-key', one: 'one', two: 'two', reason: 'authorization' },
  { header: 'cookie', one: '_ga=1; sid=one', two: '_ga=1; sid=two', reason: 'cookie' },
]
/** Signs a user in by a header that the cache does not take for a credential. */
const user = { 'x-user': 'one' }
function signIn(c: Exchange) {
  if (c.header('x-user')) c.setUser({ id: c.header('x-user') })
}
const runs = (...numbers: number[]) => numbers.map((run) => `run ${run}`)

eachFramework((createSite, { family }) => {
  function siteWith(policy = {}, options = {}) {
    const site = createSite(options)
    site.use(site.middleware(signIn))
    site.page('/', { duration: 60, ...policy })
    return site
  }

  describe("'bypass', the default", () => {
    test.each([...credentials, { header: 'x-user', one: 'one', reason: 'user' }])(
      'a request with $header neither reads nor fills',
      async ({ header, one, reason }) => {
        const site = siteWith()
        const own = { [header]: one }
        expect(await site.texts(own, {}, own, {})).toEqual(runs(1, 2, 3, 2))
        expect(await site.get('/', own)).toMatchObject({
          cacheStatus: `fwd=bypass; detail=${reason}`,
          headers: { 'cache-control': 'private, no-cache' },
        })
      },
    )

    test.each([
      ['downstream', 'private, no-cache'],
      ['client', 'private, max-age=60'],
      ['serverAndClient', 'private, max-age=60'],
    ])('under location %s a credential gets %s', async (location, control) => {
      const reply = await siteWith({ location }).get('/', { cookie: 'sid=1' })
      expect(reply.headers['cache-control']).toBe(control)
    })

    if (family !== 'koa') {
      test('req.auth is a user too', async () => {
        const site = createSite()
        site.use(
          site.middleware(
            (c) => void Object.assign(c.native.req?.raw ?? c.native, { auth: { sub: 'one' } }),
          ),
        )
        site.page('/', { duration: 60 })
        expect((await site.get('/')).cacheStatus).toBe('fwd=bypass; detail=user')
      })
    }
  })

  test.each(['bypass', 'vary', 'ignore'])(
    "under '%s' a user set after the cache stops the store",
    async (mode) => {
      const site = createSite()
      site.page('/', { duration: 60, credentials: mode }, signIn)
      const reply = await site.get('/', user)
      expect(reply.cacheStatus).toBe('fwd=miss; detail=user')
      expect(reply.headers['cache-control']).toMatch(/^private/)
      expect((await site.get('/')).text).toBe('run 2')
    },
  )

  describe("'vary'", () => {
    test('a late user stops the store, since the visible credential may not be theirs alone', async () => {
      const site = createSite()
      site.page('/', { duration: 60, credentials: 'vary' }, signIn)
      const shared = { cookie: 'consent=yes' }
      expect(await site.texts({ ...shared, ...user }, shared)).toEqual(runs(1, 2))
    })

    test.each(credentials)('keeps a private entry for each $header', async (each) => {
      const site = siteWith({ credentials: 'vary' })
      const [one, two] = [{ [each.header]: each.one }, { [each.header]: each.two }]
      expect(await site.texts(one, two, {}, one, two, {})).toEqual(runs(1, 2, 3, 1, 2, 3))
      const hit = await site.get('/', one)
      expect(hit.headers['cache-control']).toBe('private, max-age=60')
      expect(hit.vary).toContain(each.header)
    })

    test('an ignored cookie makes no new entry', async () => {
      const site = siteWith({ credentials: 'vary' })
      const texts = await site.texts({ cookie: 'sid=1; _ga=1' }, { cookie: '_ga=2; sid=1' })
      expect(texts).toEqual(runs(1, 1))
    })

    test('a user is cached by a visible credential, and bypasses with none', async () => {
      const site = siteWith({ credentials: 'vary' })
      const visible = { ...user, cookie: 'sid=1' }
      expect(await site.texts({}, visible, visible)).toEqual(runs(1, 2, 2))
      expect(await site.get('/', user)).toMatchObject({
        text: 'run 3',
        cacheStatus: 'fwd=bypass; detail=user',
      })
    })
  })

  describe("'ignore'", () => {
    test('shares one page, and never marks it public for a credential', async () => {
      const site = siteWith({ credentials: 'ignore' })
      for (const headers of [{ cookie: 'sid=1' }, { authorization: 'Bearer two' }, user]) {
        expect(await site.get('/', headers)).toMatchObject({
          text: 'run 1',
          headers: { 'cache-control': 'private, max-age=60' },
        })
      }
    })

    test('a page filled by an anonymous request is private for a credential', async () => {
      const site = siteWith({ credentials: 'ignore' })
      expect((await site.get('/')).headers['cache-control']).toBe('public, max-age=60')
      expect(await site.get('/', { cookie: 'sid=1' })).toMatchObject({
        hit: true,
        headers: { 'cache-control': 'private, max-age=60' },
      })
    })
  })

  describe('ignoreCookies', () => {
    test('analytics cookies are no credential by default', async () => {
      const site = siteWith()
      const cookie = '_ga=1; _ga_AB12=2; _gid=3; _fbp=4; _gat_x=5'
      expect(await site.texts({ cookie }, {})).toEqual(runs(1, 1))
      expect((await site.get('/', { cookie: '_gateway_session=1' })).detail).toBe('cookie')
    })

    test('a list with wildcards replaces the default', async () => {
      const site = siteWith({}, { ignoreCookies: ['theme', 'ab_*'] })
      expect(await site.texts({ cookie: 'theme=dark; ab_7=b' }, {})).toEqual(runs(1, 1))
      for (const cookie of ['_ga=1', 'themes=1', 'theme=dark; tab_7=b']) {
        expect((await site.get('/', { cookie })).detail).toBe('cookie')
      }
    })
  })

  test('credentialHeaders names the headers that are a credential', async () => {
    const site = siteWith({}, { credentialHeaders: ['Authorization', 'X-Token'] })
    await site.get('/')
    expect((await site.get('/', { 'x-token': '1' })).detail).toBe('authorization')
    expect((await site.get('/', { 'x-api-key': '1' })).hit).toBe(true)
  })
})
