import { describe, expect, test } from 'vitest'
import { eachFramework, type Native } from '../support/site.js'

const chrome = (version: string, system = 'Windows NT 10.0; Win64; x64') => ({
  'user-agent': `Mozilla/5.0 (${system}) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/${version} Safari/537.36`,
})
const firefox = {
  'user-agent': 'Mozilla/5.0 (X11; Linux x86_64; rv:120.0) Gecko/20100101 Firefox/120.0',
}
const runs = (...numbers: number[]) => numbers.map((run) => `run ${run}`)

eachFramework((createSite, { family, isBare }) => {
  function siteWith(policy: object, options = {}) {
    const site = createSite(options)
    site.page('/', { duration: 60, ...policy })
    return site
  }

  describe('varyByParam', () => {
    test.each([{}, { varyByParam: '*' }])('%o keys by every parameter', async (policy) => {
      const texts = await siteWith(policy).texts('/', '/?a=1', '/?a=2', '/?a=1&b=1', '/?b=1&a=1')
      expect(texts).toEqual(runs(1, 2, 3, 4, 4))
    })

    test.each(['none', ' None '])('%j keys by no parameter', async (varyByParam) => {
      const texts = await siteWith({ varyByParam }).texts('/?a=1', '/?none=2', '/')
      expect(texts).toEqual(runs(1, 1, 1))
    })

    test.each([[['id', 'lang']], ['id;lang'], ['id, lang']])(
      '%j keys by those names alone',
      async (varyByParam) => {
        const site = siteWith({ varyByParam })
        const texts = await site.texts('/?id=1', '/?id=1&x=1', '/?id=2', '/?id=1&lang=fr', '/')
        expect(texts).toEqual(runs(1, 1, 2, 3, 4))
      },
    )

    test('ignoreParams leaves names and wildcards out', async () => {
      const site = siteWith({ ignoreParams: ['utm_*', 'ref'] })
      const texts = await site.texts('/?utm_source=a', '/', '/?ref=b', '/?refer=b', '/?x_utm_a=1')
      expect(texts).toEqual(runs(1, 1, 1, 2, 3))
    })
  })

  describe('varyByHeader', () => {
    test('keys by each named header, in any letter case', async () => {
      const site = siteWith({ varyByHeader: ' X-LANG ; x-theme' })
      const texts = await site.texts(
        { 'x-lang': 'en' },
        { 'x-lang': 'fr' },
        { 'x-theme': 'en' },
        {},
        { 'X-Lang': 'en', 'x-other': '1' },
      )
      expect(texts).toEqual(runs(1, 2, 3, 4, 1))
    })

    test('names the headers in Vary on the miss and the hit', async () => {
      const site = siteWith({ varyByHeader: ['X-Lang', 'X-Theme'] })
      expect((await site.get('/')).vary).toEqual(['x-lang', 'x-theme'])
      expect(await site.get('/')).toMatchObject({ hit: true, vary: ['x-lang', 'x-theme'] })
    })

    test("joins the response's own Vary, naming each header once", async () => {
      const site = createSite()
      site.page('/', { duration: 60, varyByHeader: 'X-Lang' }, (c) => c.set('Vary', 'x-lang, X-B'))
      expect(await site.texts({ 'x-b': '1' }, { 'x-b': '2' }, { 'x-b': '1' })).toEqual(
        runs(1, 2, 1),
      )
      expect((await site.get('/', { 'x-b': '2' })).vary).toEqual(['x-b', 'x-lang'])
    })
  })

  describe('varyByCookie', () => {
    test("keys by the cookie's value", async () => {
      const site = siteWith({ varyByCookie: 'lang' })
      const [en, fr] = [{ cookie: 'lang=en' }, { cookie: 'lang=fr' }]
      expect(await site.texts(en, fr, {}, en, fr)).toEqual(runs(1, 2, 3, 1, 2))
    })

    test('is private and says Vary: Cookie, even with no cookie sent', async () => {
      const site = siteWith({ varyByCookie: 'lang' })
      const headers = { 'cache-control': 'private, max-age=60', vary: 'Cookie' }
      expect(await site.get('/')).toMatchObject({ hit: false, headers })
      expect(await site.get('/')).toMatchObject({ hit: true, headers })
    })

    test('still counts any other cookie as a credential', async () => {
      const reply = await siteWith({ varyByCookie: 'lang' }).get('/', { cookie: 'lang=en; sid=1' })
      expect(reply.cacheStatus).toBe('fwd=bypass; detail=cookie')
    })
  })

  describe('varyByHost', () => {
    const hosts = ['a.test', 'b.test', 'a.test:8080', 'a.test'].map((host) => ({ host }))
    const proxied = [
      { host: 'a.test' },
      { host: 'a.test', 'x-forwarded-host': 'b.test' },
      { host: 'a.test', 'x-forwarded-proto': 'https' },
    ]

    test('keys by host and port', async () => {
      expect(await siteWith({}).texts(...hosts)).toEqual(runs(1, 2, 3, 1))
    })

    test('false shares one entry between hosts', async () => {
      expect(await siteWith({ varyByHost: false }).texts(...hosts)).toEqual(runs(1, 1, 1, 1))
    })

    if (isBare || family === 'hono') {
      test('keeps apart what proxy headers claim, since the listener may believe them', async () => {
        expect(await siteWith({}).texts(...proxied, ...proxied)).toEqual(runs(1, 2, 3, 1, 2, 3))
      })
    } else {
      test("follows a trusted proxy's host and scheme", async () => {
        const site = siteWith({})
        site.trustProxy()
        expect(await site.texts(...proxied)).toEqual(runs(1, 2, 3))
      })

      test('ignores the headers of a proxy that is not trusted', async () => {
        expect(await siteWith({}).texts(...proxied)).toEqual(runs(1, 1, 1))
      })
    }
  })

  describe('varyByCustom', () => {
    const tier = (request: Native) => (Number(request.header('x-points')) > 99 ? 'gold' : 'plain')
    const points = ['1', '100', '2', '200'].map((value) => ({ 'x-points': value }))

    test.each([
      ['an inline function', tier],
      ['an async function', async (request: Native) => tier(request)],
      ['a name in customVary', 'tier'],
    ])('keys by %s', async (_, varyByCustom) => {
      const site = siteWith({ varyByCustom }, { customVary: { tier } })
      expect(await site.texts(...points)).toEqual(runs(1, 2, 1, 2))
    })

    test("'browser' keys by name and major version", async () => {
      const site = siteWith({ varyByCustom: 'browser' })
      const texts = await site.texts(
        chrome('120.0.1.1'),
        chrome('120.0.9.9', 'X11; Linux x86_64'),
        chrome('121.0.1.1'),
        firefox,
        {},
      )
      expect(texts).toEqual(runs(1, 1, 2, 3, 4))
      expect(await site.get('/', firefox)).toMatchObject({ hit: true, vary: ['user-agent'] })
    })

    test('a public response carries Vary: *', async () => {
      const site = siteWith({ varyByCustom: tier })
      expect(await site.get('/')).toMatchObject({ hit: false, vary: ['*'] })
      expect(await site.get('/')).toMatchObject({ hit: true, vary: ['*'] })
    })

    test.each([{ omitVaryStar: true }, { location: 'serverAndClient' }, { location: 'server' }])(
      'with %o there is no Vary: *',
      async (policy) => {
        const site = siteWith({ varyByCustom: tier, ...policy })
        expect(await site.get('/')).toMatchObject({ hit: false, vary: [] })
        expect(await site.get('/')).toMatchObject({ hit: true, vary: [] })
      },
    )

    const cause = new Error('no tier')
    const fail = () => {
      throw cause
    }

    test.each([
      ['throws', fail],
      ['rejects', async () => fail()],
    ])('a function that %s bypasses and is reported', async (_, varyByCustom) => {
      const site = siteWith({ varyByCustom })
      await site.get('/')
      const reply = await site.get('/')
      expect(reply).toMatchObject({ text: 'run 2', cacheStatus: 'fwd=bypass; detail=error' })
      expect(reply.headers).not.toHaveProperty('cache-control')
      expect(site.errors[0]).toMatchObject({ code: 'ERR_OUTPUT_CACHE_CALLBACK', cause })
    })

    test('the function gets the same request object under every framework', async () => {
      const site = createSite()
      let seen: Native
      let native: Native
      function varyByCustom(request: Native) {
        seen = request
        return ''
      }
      site.use('/shop', site.cached({ duration: 60, varyByCustom, varyByCookie: 'lang' }))
      site.use(
        site.handler((c) => {
          native = c.native
        }),
      )
      await site.get('/shop/tea?a=1&a=2', { host: 'a.test', 'x-lang': 'en', cookie: 'lang=fr' })
      expect(seen.method).toBe('GET')
      expect(seen.host).toContain('a.test')
      expect(seen.path).toBe('/shop/tea')
      expect(seen.query.getAll('a')).toEqual(['1', '2'])
      expect([seen.header('X-Lang'), seen.header('x-absent')]).toEqual(['en', undefined])
      expect([seen.cookie('lang'), seen.cookie('absent')]).toEqual(['fr', undefined])
      expect(seen.native === native, `the ${family} request`).toBe(true)
    })
  })
})
