import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import ejs from 'ejs'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { memoryStore } from '../../src/index.js'
import { PATIENT } from '../behaviour/stacks/traffic.js'
import { eachFramework, gate } from '../support/site.js'

eachFramework((createSite) => {
  /** Pages at /a and /b that are one fragment, whose text counts its renders. */
  function siteWith(options, policy = false, cacheOptions = {}) {
    const site = createSite(cacheOptions)
    let renders = 0
    for (const path of ['/a', '/b']) {
      site.page(path, policy, (c) => {
        const own = typeof options === 'function' ? options(c) : options
        return c.outputCache.fragment(
          'box',
          { duration: 60, ...own },
          async () => `box ${++renders}`,
        )
      })
    }
    return site
  }
  const textsWith = async (site, ...headers) => {
    const texts = []
    for (const each of headers) texts.push((await site.get('/a', each)).text)
    return texts
  }

  describe('a fragment', () => {
    test('is rendered once for each path and query, until its duration is over', async () => {
      const site = siteWith({})
      expect(await site.texts('/a', '/a', '/b', '/a?x')).toEqual([
        'box 1',
        'box 1',
        'box 2',
        'box 3',
      ])
      site.advance(60)
      expect(await site.texts('/a')).toEqual(['box 4'])
    })

    test('keeps a hole that the handler made and passed in', async () => {
      const site = createSite({ substitutions: { name: (request) => request.query.get('name') } })
      site.page('/', false, (c) => {
        const name = c.outputCache.substitute('name')
        return c.outputCache.fragment('box', { duration: 60, shared: true }, () => `Hi ${name}`)
      })
      expect(await site.texts('/?name=Al', '/?name=Bo')).toEqual(['Hi Al', 'Hi Bo'])
    })

    test('goes with the URL that invalidates its page', async () => {
      const site = siteWith({}, { duration: 60, varyByParam: 'id' })
      await site.get('/a?id=1&ref=x')
      await site.cache.invalidatePath('/a?id=1')
      expect(await site.texts('/a?id=1&ref=x')).toEqual(['box 2'])
    })

    test('is one for all paths when shared', async () => {
      expect(await siteWith({ shared: true }).texts('/a', '/b', '/b?x')).toEqual([
        'box 1',
        'box 1',
        'box 1',
      ])
    })

    test('varies by its own inputs', async () => {
      const site = siteWith((c) => ({ varyByControl: { size: c.query.get('size') } }))
      expect(await site.texts('/a?size=1', '/a?size=2', '/a?size=1&x')).toEqual([
        'box 1',
        'box 2',
        'box 1',
      ])
    })

    test('varies by the parameters that it names, or does not ignore', async () => {
      for (const options of [{ varyByParam: 'id' }, { ignoreParams: 'x' }]) {
        const site = siteWith({ shared: true, ...options })
        expect(await site.texts('/a?id=1', '/a?id=2', '/b?id=1&x')).toEqual([
          'box 1',
          'box 2',
          'box 1',
        ])
      }
    })

    test.each([
      [{ varyByHeader: 'x-lang' }, { 'x-lang': 'fr' }],
      [{ varyByCookie: 'lang' }, { cookie: 'lang=fr' }],
      [{ varyByCustom: (request) => request.header('x-lang') ?? '' }, { 'x-lang': 'fr' }],
      [{}, { host: 'other.example' }],
    ])('varies by %j', async (options, headers) => {
      expect(await textsWith(siteWith(options), {}, headers, {})).toEqual([
        'box 1',
        'box 2',
        'box 1',
      ])
    })

    test('can be one for all hosts', async () => {
      expect(
        await textsWith(siteWith({ varyByHost: false }), {}, { host: 'other.example' }),
      ).toEqual(['box 1', 'box 1'])
    })

    test('is shared with signed-in users, whose page is not', async () => {
      const site = siteWith({}, { duration: 60 })
      expect(await textsWith(site, { cookie: 'sid=1' }, { cookie: 'sid=2' })).toEqual([
        'box 1',
        'box 1',
      ])
      expect(site.runs).toBe(2)
    })

    test.each([
      ['its tag', (cache) => cache.invalidateTags('boxes')],
      ['a soft invalidation', (cache) => cache.invalidateTags('boxes', { soft: true })],
      ['its path', (cache) => cache.invalidatePath('/a')],
      ['clear', (cache) => cache.clear()],
    ])('goes with %s', async (_, invalidate) => {
      const site = siteWith({ tags: 'boxes' })
      await site.get('/a')
      await invalidate(site.cache)
      expect(await site.texts('/a', '/a')).toEqual(['box 2', 'box 2'])
    })

    test('is not stored when it was invalidated after the request came in', async () => {
      const site = createSite()
      site.page('/', false, async (c, run) => {
        if (run === 1) await site.cache.invalidateTags('boxes')
        return c.outputCache.fragment('box', { duration: 60, tags: 'boxes' }, () => `data ${run}`)
      })
      expect(await site.texts('/', '/', '/')).toEqual(['data 1', 'data 2', 'data 2'])
    })

    test('is rendered once for concurrent requests', async () => {
      const site = createSite(PATIENT)
      const held = gate()
      const render = vi.fn(() => held.wait().then(() => 'box'))
      site.page('/', false, (c) => c.outputCache.fragment('box', { duration: 60 }, render))
      const replies = Array.from({ length: 10 }, () => site.get('/'))
      await site.arrived(10)
      held.open()
      expect((await Promise.all(replies)).map(({ text }) => text)).toEqual(Array(10).fill('box'))
      expect(render).toHaveBeenCalledOnce()
    })

    test('whose render throws rejects once, and is not stored', async () => {
      const site = createSite(PATIENT)
      const render = vi.fn().mockRejectedValueOnce(new Error('down')).mockResolvedValue('box')
      site.page('/', false, (c) => c.outputCache.fragment('box', { duration: 60 }, render))
      expect((await site.get('/')).status).toBe(500)
      expect(await site.texts('/', '/')).toEqual(['box', 'box'])
      expect(render).toHaveBeenCalledTimes(2)
    })

    test('with bad options is reported and rendered', async () => {
      const site = siteWith({ durtion: 5 })
      expect(await site.texts('/a', '/a')).toEqual(['box 1', 'box 2'])
      expect(site.errors[0].message).toContain('Did you mean "duration"?')
    })

    test('is only rendered by a disabled cache', async () => {
      expect(await siteWith({}, false, { enabled: false }).texts('/a', '/a')).toEqual([
        'box 1',
        'box 2',
      ])
    })

    test('of a low priority goes first', async () => {
      const site = createSite({ layers: [memoryStore({ maxBytes: 50_000 })] })
      site.page('/', false, (c, run) => {
        const options = { duration: 60, priority: c.query.has('low') ? 'low' : 'high' }
        return c.outputCache.fragment('box', options, () => `${run}`.padEnd(10_000))
      })
      const texts = await site.texts('/?a', '/?low', '/?b', '/?a', '/?low')
      expect(texts.map(Number)).toEqual([1, 2, 3, 1, 5])
    })

    test('that holds the nonce of the response is not stored', async () => {
      const site = createSite()
      site.page('/', false, (c, run) => {
        c.set('Content-Security-Policy', `script-src 'nonce-secret${run}'`)
        return c.outputCache.fragment('box', { duration: 60 }, () => `secret${run}`)
      })
      expect(await site.texts('/', '/')).toEqual(['secret1', 'secret2'])
    })

    test('keeps its holes', async () => {
      const site = createSite({ substitutions: { name: (request) => request.header('x-name') } })
      site.page('/', false, (c, run) =>
        c.outputCache.fragment(
          'box',
          { duration: 60 },
          () => `${run} ${c.outputCache.substitute('name')}`,
        ),
      )
      expect(await site.texts({ 'x-name': 'A' }, { 'x-name': 'B' })).toEqual(['1 A', '1 B'])
    })

    test('works from an EJS template', async () => {
      const site = createSite()
      const template = `<%= run %> <%- await cache.fragment('box', { duration: 60 }, () => '<b>' + run + '</b>') %>`
      site.page('/', false, (c, run) =>
        ejs.render(template, { run, cache: c.outputCache }, { async: true }),
      )
      expect(await site.texts('/', '/')).toEqual(['1 <b>1</b>', '2 <b>1</b>'])
    })
  })

  // /a renders the fragment, and /b finds it in the cache.
  describe.each(['/a', '/b'])('the cached page at %s takes from its fragment', (path) => {
    async function warmed(options, policy = { duration: 600 }) {
      const site = siteWith({ shared: true, ...options }, policy)
      await site.get('/a')
      site.advance(10)
      await site.get(path)
      return site
    }

    test('the tags', async () => {
      const site = await warmed({ tags: 'boxes' })
      await site.cache.invalidateTags('boxes')
      expect(await site.texts(path)).toEqual(['box 2'])
    })

    test('what is left of the lifetime', async () => {
      const site = await warmed({})
      expect((await site.get(path)).cacheStatus).toBe('hit; ttl=50')
      site.advance(50)
      expect(await site.texts(path)).toEqual(['box 2'])
    })

    test('no lifetime, where it has none of its own', async () => {
      expect((await (await warmed({}, {})).get(path)).detail).toBe('no-lifetime')
    })

    test('the vary rules', async () => {
      const site = await warmed({ varyByHeader: 'x-lang' })
      expect(await site.get(path, { 'x-lang': 'fr' })).toMatchObject({
        text: 'box 2',
        headers: { vary: 'X-Lang' },
      })
      expect(await site.get(path)).toMatchObject({ text: 'box 1', hit: true })
    })

    test('a refusal, where it varies by an inline function', async () => {
      const site = await warmed({ varyByCustom: () => 'x' })
      expect(await site.get(path)).toMatchObject({
        text: 'box 1',
        detail: 'fragment',
        headers: { vary: '*' },
      })
    })

    test('the dependencies', async () => {
      const folder = mkdtempSync(join(tmpdir(), 'fragment-'))
      onTestFinished(() => rmSync(folder, { recursive: true }))
      const site = await warmed({ dependsOn: { files: [join(folder, 'news')] } })
      expect(await site.get(path)).toMatchObject({ text: 'box 1', hit: true })
      writeFileSync(join(folder, 'news'), 'new')
      await expect.poll(async () => (await site.get(path)).text).not.toBe('box 1')
    })
  })

  describe('nested fragments', () => {
    function nested(innerOptions, inInner = () => {}) {
      const site = createSite()
      site.page('/', false, async (c, run) => {
        const { outputCache } = c
        const inner = () =>
          outputCache.fragment('inner', { duration: 60, ...innerOptions }, async () => {
            await Promise.resolve()
            inInner(outputCache)
            return `inner ${run}`
          })
        const parts = await Promise.all([
          outputCache.fragment(
            'outer',
            { duration: 600 },
            async () => `outer ${run} (${await inner()})`,
          ),
          outputCache.fragment('beside', { duration: 600 }, async () => `beside ${run}`),
        ])
        return parts.join(', ')
      })
      return site
    }

    test.each([
      [{ tags: 'in' }, undefined],
      [{}, (outputCache) => outputCache.tag('in')],
    ])('pass tags to the one around them, and not to one beside', async (options, inInner) => {
      const site = nested(options, inInner)
      await site.texts('/', '/')
      await site.cache.invalidateTags('in')
      expect(await site.texts('/')).toEqual(['outer 3 (inner 3), beside 1'])
    })

    test('pass up the shorter lifetime', async () => {
      const site = nested({})
      await site.get('/')
      site.advance(60)
      expect(await site.texts('/')).toEqual(['outer 2 (inner 2), beside 1'])
    })

    test('pass up vary rules', async () => {
      const site = nested({ varyByHeader: 'x-lang' })
      expect(await site.texts({ 'x-lang': 'en' }, { 'x-lang': 'fr' }, { 'x-lang': 'en' })).toEqual([
        'outer 1 (inner 1), beside 1',
        'outer 2 (inner 2), beside 1',
        'outer 1 (inner 1), beside 1',
      ])
    })

    test('are not stored when one restricts the page', async () => {
      const site = nested({}, (outputCache) => outputCache.setCacheability('private'))
      expect((await site.texts('/', '/'))[1]).toBe('outer 2 (inner 2), beside 1')
    })
  })
})
