import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { test } from 'node:test'
import {
  type ChangeSource,
  type ChangeSourceHost,
  type Config,
  type ConfigError,
  createOutputCache,
  type DependsOn,
  type InvalidateOptions,
  type InvalidatePathOptions,
  type Limits,
  loadConfig,
  type MemoryStoreOptions,
  memoryStore,
  type OutputCacheError,
  type OutputCacheEvents,
  type OutputCacheOptions,
  type VaryFunction,
} from 'http-output-cache'
import { expressCache } from 'http-output-cache/express'
import { type Headers, has, site, until } from './site.js'

const duration = 60
const tenant: VaryFunction = (request) => request.header('a') ?? ''
const limits: Limits = { keyLength: 200, variants: 9, tags: 9, waiters: 9, captureBytes: 2 ** 30 }
const long = `/${'a'.repeat(200)}`

const cases: [OutputCacheOptions, requests: (string | Headers)[], runs: string][] = [
  [{ enabled: false }, ['/', '/'], '12'],
  [{ defaults: { varyByCustom: 'tenant' }, customVary: { tenant } }, ['/', { a: '1' }, '/'], '121'],
  [{ defaults: { validate: 'no' }, validators: { no: () => 'invalid' } }, ['/', '/'], '12'],
  [{ maxBodyBytes: 4 }, ['/', '/'], '12'],
  [{ ignoreCookies: ['seen_*'] }, ['/', { cookie: 'seen_a=1' }, { cookie: '_ga=1' }], '112'],
  [{ credentialHeaders: ['a'] }, ['/', { a: '1' }], '12'],
  [{ limits }, ['/', '/', long, long], '1123'],
]
for (const [options, requests, runs] of cases) {
  test(`the cache's ${Object.keys(options)}`, async () => {
    assert.equal(await site({ duration }, options).answers(...requests), runs)
  })
}

test('cacheStatus: false', async () => {
  has(await site({ duration }, { cacheStatus: false }).get(), { 'cache-status': undefined })
})

test('the default sizes', async () => {
  const [MiB, sizes] = [2 ** 20, [0, 1]]
  const { get, cache } = site({ duration, compress: false }, {}, (_, res) =>
    'a'.repeat(8 * MiB + Number(res.req.query.more)),
  )
  for (const more of sizes) await get(`/?more=${more}`)
  has(cache.stats(), { stores: 1, reasons: { 'too-large': 1 } })
  has(cache.stats().layers[0], { name: 'memory', maxBytes: 128 * MiB })
})

test('profiles, from a file and replaced', async () => {
  writeFileSync('cache.json', '{ "profiles": { "page": { "duration": "1m" } } } // A comment')
  const config: Config<'page'> = loadConfig<'page'>('cache.json')
  const { cache, get } = site({ profile: 'page' }, config)
  has(await get(), { 'cache-control': 'public, max-age=60' })
  cache.setProfiles({ page: { duration: 5 } })
  has(await get(), { 'cache-control': 'public, max-age=5' })
})

test('errors at the start', () => {
  const cached = expressCache(createOutputCache())
  const code = (name: string) => ({ code: `ERR_OUTPUT_CACHE_${name}` })
  assert.throws(() => cached({ duration: 'soon' }), {
    ...code('INVALID_OPTION'),
    name: 'OutputCacheError',
    option: 'duration',
  })
  assert.throws(() => cached(JSON.parse('{ "durration": 1 }')), code('UNKNOWN_OPTION'))
  assert.throws(() => cached('none'), code('UNKNOWN_PROFILE'))
  assert.throws(() => cached({ sliding: true }), code('CONFLICT'))
  writeFileSync('broken.json', '{\n]')
  assert.throws(
    () => loadConfig('broken.json'),
    ({ code, file, line }: ConfigError) =>
      code === 'ERR_OUTPUT_CACHE_CONFIG' && file.endsWith('broken.json') && line === 2,
  )
})

test('invalidations, and close', async () => {
  const { cache, answers } = site({ duration, tags: 'news' })
  const soft: InvalidateOptions = { soft: true }
  const host: InvalidatePathOptions = { host: 'shop.test', soft: false }
  let runs = await answers('/a/b')
  for (const act of [
    () => cache.invalidateTags(['news'], soft),
    () => cache.invalidatePath('/a/b'),
    () => cache.invalidatePath('/a/*', host),
    () => cache.clear(),
    () => cache.close(),
  ]) {
    await act()
    runs += await answers('/a/b', '/a/b')
  }
  assert.equal(runs, '12233445567')
})

test('dependencies on a file, an item and a source', async () => {
  let host: ChangeSourceHost | undefined
  let version = 1
  const feed: ChangeSource = {
    open(given) {
      host = given
    },
    close() {},
    namesOf: (name) => [name],
    stamp: () => String(version),
    isCurrent: (_name, stamp) => stamp === String(version),
  }
  writeFileSync('page.txt', 'old')
  const keys = [{ key: 'parent', region: 'eu' }]
  const dependsOn: DependsOn = { files: ['page.txt'], keys, custom: ['feed:news'] }
  const { cache, get } = site({ duration, dependsOn }, { sources: { feed }, now: Date.now })
  await cache.data().put('parent', 1, 'eu')
  for (const change of [
    () => ++version && host?.changed('news'),
    () => cache.data().put('parent', 2, 'eu'),
    () => writeFileSync('page.txt', 'newer'),
  ]) {
    await until(async () => (await get()).age)
    const { text } = await get()
    await change()
    await until(async () => (await get()).text !== text)
  }
  const errors: OutputCacheError[] = []
  cache.on('error', (error) => errors.push(error))
  host?.report(new Error('lost'))
  has(errors[0], { code: 'ERR_OUTPUT_CACHE_DEPENDENCY' })
})

test('events and statistics', async () => {
  const memory: MemoryStoreOptions = { maxBytes: 100_000, maxDuration: '1h' }
  const profiles = { page: { duration, tags: ['news'] } }
  const { cache, get, answers } = site('page', { profiles, layers: [memoryStore(memory)] })
  const last: Partial<OutputCacheEvents> = {}
  const names = ['hit', 'miss', 'bypass', 'store', 'refuse', 'invalidate', 'evict'] as const
  for (const name of names) cache.on(name, (event) => Object.assign(last, { [name]: event }))
  const removed = () => Object.assign(last, { hit: undefined })
  cache.on('hit', removed).off('hit', removed)

  await answers('/', '/', { cookie: 'sid=1' })
  const request = { method: 'GET', host: 'http://shop.test', url: '/', profile: 'page' }
  has(last.hit, { ...request, stale: false, early: false, collapsed: false, bytes: 5 })
  has(last.miss, { ...request, stale: false })
  has(last.store, { ...request, bytes: 5, tags: ['news'], renderTime: 0 })
  has(last.bypass, { ...request, reason: 'cookie', name: 'sid' })
  await get('/cold', {}, 'HEAD')
  has(last.refuse, { reason: 'head' })
  has(cache.stats(), { hits: 1, earlyHits: 0, staleHits: 0, collapsed: 0, misses: 2, bypasses: 1 })
  has(cache.stats(), { stores: 1, refusals: 1, errors: 0, bytesServed: 5, timeSaved: 0 })
  has(cache.stats(), { entries: 1, evictions: 0, reasons: { cookie: 1, head: 1 } })
  has(cache.stats().layers[0], { available: true, hits: 1, writes: 1, maxBytes: 100_000 })

  await cache.invalidateTags(['news'])
  has(last.invalidate, { tags: ['news'], paths: [], all: false, soft: false, origin: 'local' })
  has(cache.stats(), { invalidations: 1 })
  for (let id = 0; id < 50 && !last.evict; id++) await get(`/?${id}=${'a'.repeat(4000)}`)
  has(last.evict, { layer: 'memory' })
})
