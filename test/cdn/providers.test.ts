import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { inspect } from 'node:util'
import fc from 'fast-check'
import { describe, expect, onTestFinished, test } from 'vitest'
import { cloudflare, fastly, varnish } from '../../src/cdn/index.js'
import { createOutputCache, loadConfig } from '../../src/index.js'
import { cdnTag } from '../../src/output/cdn/tags.js'
import { storedCodec } from '../../src/output/entry/format.js'
import { ownCdn, startApi, TOKEN } from '../support/cdn.js'
import { until } from '../support/redis.js'
import { frameworks, Site } from '../support/site.js'

const everything = (value: unknown) => inspect(value, { depth: null, showHidden: true })

describe.each([
  ['cloudflare', 'cloudflare-cdn-cache-control', 'cache-tag', ',', 100, 'no-store'],
  ['fastly', 'surrogate-control', 'surrogate-key', ' ', 256, 'no-store, max-age=0'],
] as const)('%s', (provider, lifetimeHeader, tagHeader, separator, batch, noLifetime) => {
  async function setUp() {
    const api = await startApi(provider)
    const site = new Site(frameworks[1]!, { cdn: api.cdn })
    site.page('/', { duration: 60, location: 'server', cdnDuration: '1d', tags: ['a b,Ü'] })
    return { site, ...api }
  }

  test('a page has its headers, and a purge names one of its tags', async () => {
    const { site, purges } = await setUp()
    const { headers } = await site.get('/')
    expect(headers[lifetimeHeader]).toBe('max-age=86400')
    expect((await site.get('/', { cookie: 'sid=1' })).headers[lifetimeHeader]).toBe(noLifetime)
    await site.cache.invalidateTags(['a b,Ü'], { soft: true })
    await site.cache.close()
    expect(purges).toMatchObject([{ tags: { length: 1 }, soft: provider === 'fastly' }])
    expect(String(headers[tagHeader]).split(separator)).toContain(purges[0]!.tags[0])
  })

  test('purges go in batches within its limit', async () => {
    const { site, purges } = await setUp()
    const tags = Array.from({ length: 600 }, (_, index) => `p${index}`)
    await Promise.all(tags.map((tag) => site.cache.invalidateTags(tag)))
    await site.cache.close()
    expect(purges.flatMap((purge) => purge.tags).sort()).toEqual(tags.sort())
    expect([purges.length, site.errors]).toEqual([Math.ceil(600 / batch), []])
  })

  test('a 429 is tried again at its Retry-After, also by close()', async () => {
    const { site, purges, calls, faults } = await setUp()
    faults.push((res) => res.writeHead(429, { 'Retry-After': '1' }).end())
    await site.cache.invalidateTags('a')
    expect(await site.event('error')).toMatchObject({
      code: 'ERR_OUTPUT_CACHE_CDN',
      cause: { status: 429 },
    })
    await site.cache.close()
    expect(purges).toMatchObject([{ tags: ['a'] }])
    expect(calls[1]! - calls[0]!).toBeGreaterThan(990)
  })

  test.each([
    [
      'an error inside a 200',
      (res) => res.end(JSON.stringify({ success: false, errors: [TOKEN] })),
    ],
    ['a 200 that is no JSON', (res) => res.end(`<html>${TOKEN}`)],
    ['a redirect', (res) => res.writeHead(307, { Location: '/elsewhere' }).end()],
    ['a broken connection', (res) => res.destroy()],
  ])('%s is reported without the token, and tried again', async (_, fault) => {
    const { site, cdn, purges, calls, faults } = await setUp()
    faults.push(fault)
    await site.cache.invalidateTags('a')
    await site.event('error')
    expect((await site.get('/')).status).toBe(200)
    await until(() => purges.length > 0)
    expect([calls.length, site.errors.length]).toEqual([2, 1])
    expect(everything([site.events, cdn, site.cache])).not.toContain(TOKEN)
  })
})

const endpoint = 'http://127.0.0.1:9'

test.each<[string, () => unknown]>([
  ['cloudflare.token', () => cloudflare({ zoneId: 'z', token: `${TOKEN}\nx`, endpoint })],
  ['cloudflare.token', () => cloudflare({ zoneId: 'z', endpoint } as never)],
  ['cloudflare.zoneId', () => cloudflare({ zoneId: `../${TOKEN}`, token: TOKEN, endpoint })],
  ['cloudflare', () => cloudflare(TOKEN as never)],
  ['fastly.key', () => fastly({ serviceId: 's', key: TOKEN, endpoint } as never)],
  ['fastly.endpoint', () => fastly({ serviceId: 's', token: TOKEN, endpoint: 'localhost' })],
  ['varnish.url', () => varnish({ url: `http://me:${TOKEN}@127.0.0.1` })],
  ['varnish.url', () => varnish({ url: [] })],
  ['cdn', () => createOutputCache({ cdn: { zoneId: 'z', token: TOKEN } as never })],
  ['cdn.tagHeader', () => createOutputCache({ cdn: ownCdn({ tagHeader: 'a b' }).cdn })],
  ['defaults.cdnDuration', () => createOutputCache({ defaults: { cdnDuration: 60 } })],
  [
    'defaults.cdnDuration',
    () => createOutputCache({ cdn: ownCdn().cdn, defaults: { cdnDuration: 'soon' } }),
  ],
  [
    'defaults.cdnDuration',
    () =>
      createOutputCache({ cdn: ownCdn().cdn, defaults: { cdnDuration: 5, location: 'client' } }),
  ],
])('a bad %s fails at the start, and shows no token', (option, make) => {
  expect(make).toThrow(
    expect.objectContaining({ option, stack: expect.not.stringContaining(TOKEN) }),
  )
})

test('a file may have cdnDuration, which then needs a cdn', () => {
  const directory = mkdtempSync(join(tmpdir(), 'output-cache-cdn-'))
  onTestFinished(() => rmSync(directory, { recursive: true }))
  const file = join(directory, 'cache.json')
  writeFileSync(file, '{ "profiles": { "page": { "duration": 60, "cdnDuration": "1d" } } }')
  const config = loadConfig(file)
  expect(config).toEqual({ profiles: { page: { duration: 60, cdnDuration: '1d' } } })
  expect(() => createOutputCache(config)).toThrow(
    '"profiles.page.cdnDuration" needs the cache option "cdn"',
  )
})

test('any tag becomes one short, lower-case word of its own', () => {
  const tag = fc.oneof(fc.string(), fc.string({ unit: 'grapheme', maxLength: 80 }))
  fc.assert(
    fc.property(tag, tag, (a, b) => {
      expect(cdnTag(`t${a}`)).toMatch(/^[a-z\d:_.-]{1,40}$/)
      expect(cdnTag(`t${a}`) === cdnTag(`t${b}`)).toBe(a === b)
    }),
    { seed: 16 },
  )
})

test('tags and terms of version 1 keep their meaning', () => {
  const fixture = JSON.parse(readFileSync('test/fixtures/cdn-v1.json', 'utf8'))
  for (const [tag, spelled] of Object.entries(fixture.tags)) expect(cdnTag(tag)).toBe(spelled)
  expect(storedCodec.decode(Buffer.from(fixture.page, 'hex'))).toMatchObject({ cdn: fixture.terms })
})
