import supertest from 'supertest'
import { describe, expect, test } from 'vitest'
import { nodeCache } from '../../adapters/node.js'
import { eachFramework, headerOf, type Native, type Site } from '../support/site.js'

async function visit(site: Site) {
  await site.listen()
  return supertest(site.server)
}

eachFramework((createSite) => {
  describe('on a route', () => {
    test('a repeated request is answered without the handler', async () => {
      const site = createSite()
      site.page('/', { duration: 60 }, (_, run) => ({ run }))
      const client = await visit(site)
      await client.get('/').expect('Cache-Status', 'OutputCache; fwd=miss').expect(200, { run: 1 })
      await client
        .get('/')
        .expect('Cache-Status', 'OutputCache; hit; ttl=60')
        .expect('Content-Type', /json/)
        .expect(200, { run: 1 })
      expect(site.runs).toBe(1)
    })

    test('other routes are left alone', async () => {
      const site = createSite()
      site.page('/', { duration: 60 })
      site.route('GET', '/plain', site.handler())
      const client = await visit(site)
      await client.get('/plain').expect('run 1')
      const { headers } = await client.get('/plain').expect('run 2')
      expect(headers).not.toHaveProperty('cache-status')
    })

    test('middleware before the cache runs on a hit, and middleware after it does not', async () => {
      const site = createSite()
      const trace: string[] = []
      const mark = (name: string) => site.middleware(() => void trace.push(name))
      site.use(mark('before'), site.cached({ duration: 60 }), mark('after'), site.handler())
      await site.texts('/', '/')
      expect(trace).toEqual(['before', 'after', 'before'])
    })

    test('one middleware serves several routes', async () => {
      const site = createSite()
      const minute = site.cached({ duration: 60 })
      site.route('GET', '/a', minute, site.handler())
      site.route('GET', '/b', minute, site.handler())
      expect(await site.texts('/a', '/b', '/a', '/b')).toEqual(['run 1', 'run 2', 'run 1', 'run 2'])
    })
  })

  describe('app-wide', () => {
    test('every route is cached', async () => {
      const site = createSite()
      site.use(site.cached({ duration: 60 }))
      site.route('GET', '/:name', site.handler())
      const client = await visit(site)
      await client.get('/a').expect('run 1')
      await client.get('/b').expect('run 2')
      await client.get('/a').expect('run 1')
      await client.get('/b').expect('run 2')
    })

    test('a prefix caches only what is below it', async () => {
      const site = createSite()
      site.use('/news', site.cached({ duration: 60 }))
      site.use(site.handler())
      const texts = await site.texts('/news/a', '/news/a', '/a', '/a')
      expect(texts).toEqual(['run 1', 'run 1', 'run 2', 'run 3'])
    })

    test('a route opts out', async () => {
      const site = createSite()
      site.use(site.cached({ duration: 60 }))
      site.page('/live', false)
      const client = await visit(site)
      for (const text of ['run 1', 'run 2']) {
        const { headers } = await client
          .get('/live')
          .expect('Cache-Status', 'OutputCache; fwd=bypass; detail=disabled')
          .expect(text)
        expect(headers).not.toHaveProperty('cache-control')
      }
    })
  })

  describe('profiles and defaults', () => {
    const profiles = { product: { duration: '5m', varyByParam: ['id'] } }

    test('a profile is used by name', async () => {
      const site = createSite({ profiles })
      site.page('/', 'product')
      const client = await visit(site)
      await client.get('/?id=1').expect('Cache-Control', 'public, max-age=300')
      await client.get('/?id=1&x=1').expect('run 1')
      await client.get('/?id=2').expect('run 2')
    })

    test('a route replaces some values and keeps the rest', async () => {
      const site = createSite({ profiles })
      site.page('/offer', { profile: 'product', duration: 10 })
      site.page('/product', 'product')
      const client = await visit(site)
      await client.get('/offer?id=1').expect('Cache-Control', 'public, max-age=10')
      await client.get('/offer?id=1&x=1').expect('run 1')
      await client.get('/product').expect('Cache-Control', 'public, max-age=300')
    })

    test('defaults lie under profiles and routes', async () => {
      const site = createSite({ profiles, defaults: { duration: 7, location: 'serverAndClient' } })
      site.page('/default', {})
      site.page('/profile', 'product')
      site.page('/route', { location: 'any' })
      const client = await visit(site)
      await client.get('/default').expect('Cache-Control', 'private, max-age=7')
      await client.get('/profile').expect('Cache-Control', 'private, max-age=300')
      await client.get('/route').expect('Cache-Control', 'public, max-age=7')
    })

    test('a disabled profile turns off its routes, whatever they say', async () => {
      const site = createSite({ profiles: { off: { duration: 60, enabled: false } } })
      site.page('/a', 'off')
      site.page('/b', { profile: 'off', enabled: true })
      expect(await site.texts('/a', '/a', '/b', '/b')).toEqual(['run 1', 'run 2', 'run 3', 'run 4'])
      expect((await site.get('/b')).cacheStatus).toBe('fwd=bypass; detail=disabled')
    })

    test('setProfiles changes routes that are already mounted', async () => {
      const site = createSite({ profiles })
      site.page('/', 'product')
      await site.get('/?id=1')
      site.cache.setProfiles({ product: { duration: 20 } })
      expect((await site.get('/?id=2')).headers['cache-control']).toBe('public, max-age=20')
    })

    test('setProfiles can turn off a page that is already stored', async () => {
      const site = createSite({ profiles })
      site.page('/', 'product')
      await site.get('/')
      site.cache.setProfiles({ product: { duration: 20, enabled: false } })
      expect(await site.get('/')).toMatchObject({ text: 'run 2', detail: 'disabled' })
    })

    test('a rejected setProfiles changes nothing', async () => {
      const site = createSite({ profiles })
      site.page('/', 'product')
      expect(() => site.cache.setProfiles({ product: { duration: 'soon' } })).toThrow(/duration/)
      expect((await site.get('/')).headers['cache-control']).toBe('public, max-age=300')
    })
  })

  describe('nested', () => {
    test('inner values replace outer ones, and the response is stored once', async () => {
      const site = createSite()
      site.use(site.cached({ duration: 60, varyByParam: 'id' }))
      site.page('/', { duration: 10 })
      const client = await visit(site)
      await client.get('/?id=1').expect('Cache-Control', 'public, max-age=10')
      await client.get('/?id=1&x=1').expect('Cache-Status', 'OutputCache; hit; ttl=10')
      expect(site.cache.stats()).toMatchObject({ misses: 1, stores: 1, hits: 1, bypasses: 0 })
    })

    test('an inner vary rule replaces the outer one', async () => {
      const site = createSite()
      site.use(site.cached({ duration: 60, varyByParam: 'none' }))
      site.page('/', { varyByParam: 'id' })
      expect(await site.texts('/?id=1', '/?id=2', '/?id=1')).toEqual(['run 1', 'run 2', 'run 1'])
    })

    test('middleware between the two runs on a hit and can turn a request away', async () => {
      const site = createSite()
      site.use(site.cached({ duration: 60 }))
      site.use(
        site.middleware((c) => {
          if (c.header('x-member')) return undefined
          c.status(403)
          return 'members only'
        }),
      )
      site.page('/', { duration: 10 })
      const client = await visit(site)
      await client.get('/').set('X-Member', 'yes').expect(200, 'run 1')
      await client.get('/').expect(403, 'members only')
      await client.get('/').set('X-Member', 'yes').expect(200, 'run 1')
    })

    test('an answer from between the two does not take the place of the page', async () => {
      const site = createSite()
      site.use(site.cached({ duration: 60 }))
      site.use(site.middleware((c) => (c.header('x-member') ? undefined : 'please sign in')))
      site.page('/', { duration: 10 })
      const member = { 'x-member': 'yes' }
      expect(await site.texts(member, {}, member)).toEqual(['run 1', 'please sign in', 'run 1'])
    })

    test('an inner policy caches what the outer one would bypass', async () => {
      const site = createSite()
      site.use(site.cached({ duration: 60 }))
      site.page('/', { varyByCookie: 'lang' })
      const french = { cookie: 'lang=fr' }
      expect(await site.texts(french, french)).toEqual(['run 1', 'run 1'])
    })

    test('an inner policy overrides an outer opt-out', async () => {
      const site = createSite()
      site.use(site.cached(false))
      site.page('/on', { duration: 60 })
      site.route('GET', '/off', site.handler())
      const texts = await site.texts('/off', '/off', '/on', '/on')
      expect(texts).toEqual(['run 1', 'run 2', 'run 3', 'run 3'])
    })
  })

  test('a disabled cache stores nothing and adds no header', async () => {
    const site = createSite({ enabled: false })
    site.page('/', { duration: 60, varyByHeader: 'X-Lang' }, (c) => void c.outputCache.tag('a'))
    const client = await visit(site)
    await client.get('/').expect(200, 'run 1')
    const { headers } = await client.get('/').expect(200, 'run 2')
    for (const name of ['cache-status', 'cache-control', 'expires', 'vary', 'age']) {
      expect(headers).not.toHaveProperty(name)
    }
  })

  describe('equal options', () => {
    /** Runs `layer` only for the requests that `applies` to. */
    const only =
      (applies: (req: Native) => unknown, layer: Native) =>
      (...args: Native[]) =>
        applies(args[0]) ? layer(...args) : args.at(-1)()

    test.each([
      ['plain values', () => ({})],
      ['functions', () => ({ varyByCustom: () => 'same' })],
    ])('two routes for one path keep their own pages: %s', async (_, options) => {
      const site = createSite()
      const isStaff = (req: Native) => headerOf(req, 'x-staff')
      const layers = [site.cached({ duration: 60, ...options() }), site.handler(() => 'staff')]
      site.use(layers.map((layer) => only(isStaff, layer)))
      site.page('/', { duration: 60, ...options() }, () => 'public')
      const staff = { 'x-staff': 'yes' }
      expect(await site.texts(staff, {}, staff, {})).toEqual(['staff', 'public', 'staff', 'public'])
      expect(site.runs).toBe(2)
    })

    test('so do two that are made while requests are coming in', async () => {
      const site = createSite()
      let layers: Native[] = []
      site.page('/first', { duration: 60 })
      site.use((...args: Native[]) => layers[headerOf(args[0], 'x-staff') ? 0 : 1](...args))
      site.use(site.handler((c) => (c.header('x-staff') ? 'staff' : 'public')))
      await site.get('/first')
      layers = [site.cached({ duration: 60 }), site.cached({ duration: 60 })]
      expect(await site.texts({ 'x-staff': 'yes' }, {})).toEqual(['staff', 'public'])
    })
  })
})

eachFramework((createSite) => {
  test.each([false, true])(
    'nodeCache under a mount keys the whole path (early: %s)',
    async (early) => {
      const site = createSite()
      const listener = (req: Native, res: Native) => res.end(req.originalUrl)
      site.app.use('/:tenant', nodeCache(site.cache, listener, { duration: 60, early }))
      expect(await site.texts('/a/x', '/b/x', '/a/x')).toEqual(['/a/x', '/b/x', '/a/x'])
    },
  )
}, 'express')
