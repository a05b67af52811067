import { Readable } from 'node:stream'
import { expect, test } from 'vitest'
import { eachFramework, gate } from '../../support/site.js'

const DRY = { duration: 60, dryRun: true }

eachFramework((createSite) => {
  test('every request gets its own render, and would-be hits are counted apart', async () => {
    const site = createSite()
    site.page('/', DRY, () => 'page')
    const replies = [await site.get('/'), await site.get('/'), await site.get('/')]
    expect(replies.map((each) => each.cacheStatus)).toEqual([
      'fwd=miss',
      ...Array(2).fill('fwd=bypass; detail=dry-run'),
    ])
    expect(site.runs).toBe(3)
    expect(site.cache.stats()).toMatchObject({
      hits: 0,
      misses: 1,
      stores: 1,
      dryHits: 2,
      mismatches: 0,
    })
  })

  test.each([
    {},
    { cookie: 'sid=1' },
    { range: 'bytes=0-1' },
    { 'if-none-match': '*' },
    { 'accept-encoding': 'br' },
  ])('no header but Cache-Status is added: %j', async (asked) => {
    const site = createSite()
    const page = (c) => {
      c.header('x-a')
      if (c.query.has('cached')) c.outputCache.setMaxAge(5)
      return 'page '.repeat(500)
    }
    site.route('GET', '/plain', site.handler(page))
    site.page('/', DRY, page)
    const seen = ({ status, text, headers }) => [
      status,
      text,
      { ...headers, date: '', 'cache-status': '' },
    ]
    const plain = seen(await site.get('/plain', asked))
    for (let n = 0; n < 2; n++) expect(seen(await site.get('/?cached', asked))).toEqual(plain)
  })

  test('nobody waits, and nothing stale or cached stands in', async () => {
    const site = createSite()
    const slow = gate()
    site.page('/', { ...DRY, staleWhileRevalidate: 60, staleIfError: 60 }, async (c, run) => {
      await slow.wait()
      if (run === 3) c.status(500)
      return c.outputCache.fragment('f', { duration: 600 }, () => `run ${run}`)
    })
    const replies = [site.get('/'), site.get('/')]
    await site.arrived(2)
    expect(site.runs).toBe(2)
    slow.open()
    await Promise.all(replies)
    site.advance(61)
    expect(await site.get('/')).toMatchObject({ status: 500, text: 'run 3' })
  })

  test.each([
    ['body', (_c, city) => `one\ntwo ${city}`, { part: 'body', offset: 8, line: 2 }],
    [
      'streamed body',
      (_c, city) => Readable.from(['one\n', `two ${city}`]),
      { part: 'body', offset: 8, line: 2 },
    ],
    ['header', (c, city) => c.set('X-City', city) ?? 'same', { part: 'header', name: 'x-city' }],
    ['status', (c, city) => c.status(city === 'Bern' ? 200 : 451) ?? 'same', { part: 'status' }],
  ])('a %s that depends on what watching cannot see is a mismatch', async (_, answer, at) => {
    const site = createSite({ credentialCookies: [] })
    const cities = { '192.0.2.1': 'Bern', '192.0.2.2': 'Oslo' }
    site.page('/', DRY, (c) => answer(c, cities[c.header('x-forwarded-for')]))
    await site.get('/', {
      'x-forwarded-for': '192.0.2.1',
      cookie: 'same=1; geo=secret-1',
      'x-request-id': '1',
    })
    await site.get('/', {
      'x-forwarded-for': '192.0.2.2',
      cookie: 'same=1; geo=secret-2',
      'x-request-id': '2',
    })
    const event = await site.event('mismatch')
    expect(event).toMatchObject({ method: 'GET', url: '/', at })
    expect(event.inputs).toEqual([
      { kind: 'header', name: 'x-forwarded-for' },
      { kind: 'cookie', name: 'geo' },
    ])
    expect(JSON.stringify(event)).not.toMatch(/secret|Oslo|192/)
  })

  test('a read header, a substitution and a HEAD make no mismatch', async () => {
    let count = 0
    const site = createSite({ substitutions: { count: () => ++count } })
    site.page('/', DRY, (c) => `${c.header('x-a')} ${c.outputCache.substitute('count')}`)
    expect(await site.texts({ 'x-a': 'a' }, { 'x-a': 'b' }, { 'x-a': 'a' })).toEqual([
      'a 1',
      'b 2',
      'a 3',
    ])
    await site.request('/', { method: 'HEAD', headers: { 'x-a': 'a' } })
    expect(site.cache.stats()).toMatchObject({ dryHits: 2, mismatches: 0 })
  })
})

eachFramework(
  (createSite) => {
    test('an early route serves nothing either', async () => {
      const site = createSite()
      site.page('/', { ...DRY, early: true })
      site.wrap()
      expect(await site.texts('/', '/', '/')).toEqual(['run 1', 'run 2', 'run 3'])
    })
  },
  'express',
  'koa',
  'node',
  'fastify',
  'nest',
)
