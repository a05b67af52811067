import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { createOutputCache, memoryStore } from '../../../src/index.js'
import { eachFramework, headerOf, type Native, type Site } from '../../support/site.js'

const [ann, bob] = [{ 'x-tenant': 'ann' }, { 'x-tenant': 'bob' }].map((headers) => ({
  host: 'site.example',
  ...headers,
})) as [Native, Native]

function warnings(): string[] {
  const seen: string[] = []
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((text) => {
    seen.push(String(text))
  })
  onTestFinished(() => spy.mockRestore())
  return seen
}

/** Middleware that picks a tenant's own `cached()` and handler. `make` says when those are made. */
function byTenant(site: Site, make: (tenant: string) => Native) {
  site.use((...args: Native[]) => {
    const tenant = headerOf(args[0], 'x-tenant')!
    const answer = site.handler(() => tenant)
    return make(tenant)(...args.slice(0, -1), () => answer(...args))
  })
}

function onFirstUse(make: (tenant: string) => Native) {
  const made = new Map()
  return (tenant: string) => made.get(tenant) ?? made.set(tenant, make(tenant)).get(tenant)
}

/** One store for several caches, which stands for Redis. */
const sharedStore = () => Object.assign(memoryStore(), { shared: true })

eachFramework((createSite) => {
  test('routes that are built on first use keep their own pages', async () => {
    warnings()
    const site = createSite()
    byTenant(
      site,
      onFirstUse(() => site.cached({ duration: 60 })),
    )
    expect(await site.texts(ann, bob, ann, bob)).toEqual(['ann', 'bob', 'ann', 'bob'])
    expect(site.runs).toBe(2)
  })

  test('they do in two processes that build them in another order', async () => {
    const warned = warnings()
    const layers = [sharedStore()]
    const [one, two] = [createSite({ layers }), createSite({ layers })]
    for (const site of [one, two])
      byTenant(
        site,
        onFirstUse(() => site.cached({ duration: 60 })),
      )
    expect(await one.texts(ann, ann)).toEqual(['ann', 'ann'])
    expect(await two.texts(bob, ann)).toEqual(['bob', 'ann'])
    expect(one.runs).toBe(1)
    expect(warned).toEqual(Array(2).fill(expect.stringContaining('"id"')))
  })

  test('with an id, those processes share them', async () => {
    const warned = warnings()
    const layers = [sharedStore()]
    const [one, two] = [createSite({ layers }), createSite({ layers })]
    for (const site of [one, two])
      byTenant(
        site,
        onFirstUse((id) => site.cached({ duration: 60, id })),
      )
    expect(await one.texts(ann, bob)).toEqual(['ann', 'bob'])
    expect(await two.texts(bob, ann)).toEqual(['bob', 'ann'])
    expect([two.runs, warned]).toEqual([0, []])
  })

  test('a cached() that is made for each request shares nothing, and warns once', async () => {
    const warned = warnings()
    const site = createSite()
    byTenant(site, () => site.cached({ duration: 60 }))
    for (let count = 0; count < 20; count++)
      expect(await site.texts(ann, bob)).toEqual(['ann', 'bob'])

    expect(warned).toEqual([expect.stringContaining('"id"')])
    expect((await site.get('/', ann)).detail).toBe('route-id')
    expect(site.cache.stats().entries).toBeLessThan(20)
  })

  test('with an id, it hits', async () => {
    const site = createSite()
    byTenant(site, (id) => site.cached({ duration: 60, id }))
    expect(await site.texts(ann, bob, ann, bob)).toEqual(['ann', 'bob', 'ann', 'bob'])
    expect(site.runs).toBe(2)
  })

  test.each([
    ['a priority', { duration: 60 }, { duration: 60, priority: 'high' }],
    ['when', { duration: 60 }, { duration: 60, when: () => true }],
    ['the name of a profile', 'one', 'two'],
    ['a default that is spelled out', { duration: 60 }, { duration: 60, location: 'any' }],
  ])('two routes for one path that differ only by %s keep their own pages', async (_, a, b) => {
    const site = createSite({ profiles: { one: { duration: 60 }, two: { duration: 60 } } })
    const routes: Native = { ann: site.cached(a), bob: site.cached(b) }
    byTenant(site, (tenant) => routes[tenant])
    expect(await site.texts(ann, bob, ann, bob)).toEqual(['ann', 'bob', 'ann', 'bob'])
    expect(site.runs).toBe(2)
  })

  describe('an outer cached() caches again after the inner one is removed', () => {
    test.each<[string, (site: Site) => unknown]>([
      ['and the cache is cleared', (site) => site.cache.clear()],
      ['and its duration has passed', (site) => site.advance(60)],
    ])('%s', async (_, then) => {
      const site = createSite()
      let inner = site.cached({ duration: 10 })
      site.use(site.cached({ duration: 60 }), (...args: Native[]) => inner(...args), site.handler())
      await site.get('/')
      inner = site.middleware(() => {})
      expect((await site.get('/')).detail).toBe('nested')
      await then(site)
      expect(await site.texts('/', '/')).toEqual(['run 3', 'run 3'])
    })
  })

  test('an outer cached() stays out for as long as requests reach the inner one', async () => {
    const site = createSite()
    const guard = site.middleware((c) => (c.header('x-tenant') ? undefined : 'sign in'))
    site.use(site.cached({ duration: 60 }), guard, site.cached({ duration: 600 }), site.handler())
    for (let count = 0; count < 5; count++) {
      expect((await site.get('/', ann)).text).toBe('run 1')
      site.advance(50)
      expect(await site.get('/', { host: ann.host })).toMatchObject({ detail: 'nested' })
    }
  })
})

test.each([{ defaults: { id: 'a' } }, { profiles: { page: { id: 'a' } } }])(
  'only a route has an id: %j',
  (options) => {
    expect(() => createOutputCache(options as Native)).toThrow(/"id"/)
  },
)
