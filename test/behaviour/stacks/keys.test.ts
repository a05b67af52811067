import { describe, expect, test } from 'vitest'
import { eachFramework, type Native } from '../../support/site.js'

eachFramework((createSite, framework) => {
  function cachedSite(policy = {}) {
    const site = createSite()
    site.use(site.cached({ duration: 60, ...policy }), site.handler())
    return site
  }

  test.each([
    ['/r1', '/r-1'],
    ['/a%2Fb', '/a/b'],
    ['//x/', '/'],
    ['/a', '/a/'],
    ['/a', '/A'],
    ['/a/../b', '/b'],
    ['/a%3Fb=1', '/a?b=1'],
    ['/?a=1,2', '/?a=1&a=2'],
    ['/?a=1&a=2', '/?a=2&a=1'],
    ['/', '/?a='],
    ['/?a=1%26b=2', '/?a=1&b=2'],
    ['/?a%3D1=2', '/?a=1%3D2'],
    ['/?a=%2B', '/?a=+'],
    ['/?a=%FF', '/?a=%FE'],
    ['/?a=1', '/?A=1'],
    ['/?a=1', '/??a=1'],
    ['/?a[]=1&a=2', '/?a=2&a[]=1'],
    ['/?__proto__=1', '/?__proto__=2'],
  ])('%s and %s are separate pages', async (one, other) => {
    const texts = await cachedSite().texts(one, other, one, other)

    expect(texts).toEqual(['run 1', 'run 2', 'run 1', 'run 2'])
  })

  test('the order of different parameters does not matter', async () => {
    expect(await cachedSite().texts('/?a=1&b=2', '/?b=2&a=1')).toEqual(['run 1', 'run 1'])
  })

  describe('under varyByParam', () => {
    test.each(['%69d=5', 'id[]=5', 'id[x]=5', 'id%5Bx%5D=5', '[id]=5', 'id=', 'id', 'x=1&id=5'])(
      '?%s is never taken for a request without the parameter',
      async (query) => {
        const site = cachedSite({ varyByParam: 'id' })

        expect(await site.texts(`/a?${query}`, '/a')).toEqual(['run 1', 'run 2'])
        expect(await site.texts('/b', `/b?${query}`)).toEqual(['run 3', 'run 4'])
      },
    )

    test('a parameter past the point where parsers stop does not file the page', async () => {
      const site = cachedSite({ varyByParam: 'id' })
      const texts = await site.texts(`/?${'x&'.repeat(1000)}id=5`, '/?id=5')

      expect(texts).toEqual(['run 1', 'run 2'])
    })

    test('a parameter after a # does not file the page', async () => {
      const site = cachedSite({ varyByParam: 'id' })

      expect(await site.texts('/?x=#&id=5', '/?id=5')).toEqual(['run 1', 'run 2'])
    })
  })

  test('hosts and ports have their own pages', async () => {
    const hosts = ['a.example', 'b.example', 'a.example:8080', 'a.example']
    const texts = await cachedSite().texts(...hosts.map((host) => ({ host })))

    expect(texts).toEqual(['run 1', 'run 2', 'run 3', 'run 1'])
  })

  test("a Host with a path in it does not reach another URL's page", async () => {
    const site = cachedSite()
    await site.get('/b', { host: 'a.example/a' })

    expect((await site.get('/a/b', { host: 'a.example' })).text).toBe('run 2')
  })

  if (!framework.isBare && framework.family !== 'hono') {
    test('forwarded host and scheme count only behind a trusted proxy', async () => {
      const requests: Record<string, string>[] = [
        {},
        { 'x-forwarded-host': 'b.example' },
        { 'x-forwarded-proto': 'https' },
      ]
      const trusting = cachedSite()
      trusting.trustProxy()

      expect(await cachedSite().texts(...requests)).toEqual(['run 1', 'run 1', 'run 1'])
      expect(await trusting.texts(...requests)).toEqual(['run 1', 'run 2', 'run 3'])
    })
  }

  test('apps mounted at two prefixes keep their own pages', async () => {
    const site = createSite()
    const cached = site.cached({ duration: 60 })
    for (const prefix of ['/a', '/b']) {
      const handler = site.handler((_c, run) => `${prefix} ${run}`)
      if (framework.family !== 'koa') {
        site.use(prefix, cached, handler)
        continue
      }
      // Mounting under Koa strips the prefix from ctx.path.
      site.use(prefix, (ctx: Native) => {
        ctx.path = ctx.path.slice(prefix.length)
        return cached(ctx, () => handler(ctx))
      })
    }

    expect(await site.texts('/a/x', '/b/x', '/a/x', '/b/x')).toEqual([
      '/a 1',
      '/b 2',
      '/a 1',
      '/b 2',
    ])
  })

  test('a URL that middleware rewrites in two ways keeps both pages apart', async () => {
    const site = createSite()
    site.use(
      site.middleware((c) => {
        c.append('Vary', 'X-Device')
        c.req.url = c.header('x-device') ? '/mobile' : '/desktop'
      }),
    )
    site.page('/mobile', { duration: 60 }, () => 'mobile')
    site.page('/desktop', { duration: 60 }, () => 'desktop')
    const phone = { 'x-device': 'phone' }

    expect(await site.texts({}, phone, {}, phone)).toEqual([
      'desktop',
      'mobile',
      'desktop',
      'mobile',
    ])
  })

  test('a GET with a body neither reads nor fills the cache', async () => {
    const site = cachedSite()
    const withBody = () => site.request('/', { body: 'id=5' })

    expect(await withBody()).toMatchObject({
      cacheStatus: 'fwd=bypass; detail=body',
    })
    expect((await site.get('/')).text).toBe('run 2')
    expect((await withBody()).text).toBe('run 3')
    expect((await site.get('/', { 'transfer-encoding': 'chunked' })).detail).toBe('body')
    expect((await site.get('/', { 'content-length': '0' })).text).toBe('run 2')
  })
})
