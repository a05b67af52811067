import assert from 'node:assert/strict'
import { test } from 'node:test'
import { isRefresh, type PolicyOptions } from 'http-output-cache'
import { date, type Headers, has, site, until } from './site.js'

const duration = 60
const one = { a: '1' }
const long = () => 'words '.repeat(1000)

test('the headers of a miss, a hit, a 304, a range and a bypass', async () => {
  const { get, clock } = site({ duration })
  const miss = await get()
  const told = { 'cache-control': 'public, max-age=60', expires: date(60), vary: undefined }
  has(miss, { ...told, 'cache-status': 'OutputCache; fwd=miss' })
  clock.seconds = 10
  const { etag = 'none' } = miss
  has(await get(), { ...told, 'cache-status': 'OutputCache; hit; ttl=50', age: '10', etag })
  has(await get('/', { 'if-none-match': etag }), { status: '304', text: '' })
  has(await get('/', { range: 'bytes=0-2' }), { status: '206', 'content-range': 'bytes 0-2/5' })
  has(await get('/', {}, 'HEAD'), { age: '10', text: '' })
  has(await get('/', { cookie: 'sid=1' }), {
    'cache-status': 'OutputCache; fwd=bypass; detail=cookie',
  })
  clock.seconds = 60
  has(await get(), { text: 'run 3' })
})

const told: [PolicyOptions, cacheControl: string | undefined, runs: string][] = [
  [{ location: 'any' }, 'public, max-age=60', '1'],
  [{ location: 'client' }, 'private, max-age=60', '2'],
  [{ location: 'downstream' }, 'public, max-age=60', '2'],
  [{ location: 'server' }, 'no-cache', '1'],
  [{ location: 'serverAndClient' }, 'private, max-age=60', '1'],
  [{ location: 'none' }, 'no-cache', '2'],
  [{ duration: '5m' }, 'public, max-age=300', '1'],
  [{ clientDuration: '5' }, 'public, max-age=5', '1'],
  [{ location: 'server', noStore: true }, 'no-cache, no-store', '1'],
  [{ varyByCookie: 'theme' }, 'private, max-age=60', '1'],
  [{ enabled: false }, undefined, '2'],
]
for (const [policy, cacheControl, runs] of told) {
  test(`clients are told ${cacheControl} under ${JSON.stringify(policy)}`, async () => {
    const { get, answers } = site({ duration, ...policy })
    has(await get(), { 'cache-control': cacheControl })
    assert.equal(await answers('/'), runs)
  })
}

const keyed: [PolicyOptions, requests: (string | Headers)[], runs: string][] = [
  [{}, ['/?a=1&b=2', '/?b=2&a=1', '/?a=2', '/?utm_source=x', '/'], '11234'],
  [{}, ['/', { host: 'other.test' }, { 'cache-control': 'no-cache' }], '121'],
  [{}, ['/', { cookie: '_ga=1' }, { authorization: 'a' }, { 'x-api-key': 'a' }], '1123'],
  [{}, [{ cookie: 'sid=1' }, { cookie: 'sid=1' }], '12'],
  [{ varyByParam: 'none' }, ['/?a=1', '/?a=2'], '11'],
  [{ varyByParam: 'a;b' }, ['/?a=1', '/?a=1&c=1', '/?a=1&b=1'], '112'],
  [{ ignoreParams: ['utm_*'] }, ['/', '/?utm_source=x', '/?a=1'], '112'],
  [{ varyByHeader: ['A'] }, [one, '/', one], '121'],
  [{ varyByCookie: ['a'] }, [{ cookie: 'a=1' }, { cookie: 'a=2' }, { cookie: 'a=1' }], '121'],
  [{ varyByCustom: 'browser' }, [{ 'user-agent': 'Firefox/120.0' }, '/', '/'], '122'],
  [{ varyByCustom: async (request) => request.header('a') ?? '' }, [one, '/', one], '121'],
  [{ varyByHost: false }, ['/', { host: 'other.test' }], '11'],
  [{ credentials: 'bypass' }, [{ authorization: 'a' }, { authorization: 'a' }], '12'],
  [{ credentials: 'vary' }, [{ authorization: 'a' }, '/', { authorization: 'a' }], '121'],
  [{ credentials: 'ignore' }, ['/', { authorization: 'a' }], '11'],
  [{ when: async (request) => !request.header('a') }, ['/', one, '/'], '121'],
  [{ validate: () => 'ignore' }, ['/', '/'], '12'],
  [{ validate: [async (r) => (r.header('a') ? 'invalid' : 'valid')] }, ['/', one, '/'], '122'],
  [{ validUntilExpires: false }, ['/', { 'cache-control': 'no-cache' }], '12'],
  [{ priority: 'notRemovable', coalesce: true, coalesceTimeout: '1s' }, ['/', '/'], '11'],
]
for (const [policy, requests, runs] of keyed) {
  test(`${Object.keys(policy)} answers ${JSON.stringify(requests)} with ${runs}`, async () => {
    assert.equal(await site({ duration, ...policy }).answers(...requests), runs)
  })
}

test('Vary and omitVaryStar', async () => {
  const custom = { duration, varyByCustom: () => 'a' }
  assert.equal((await site({ duration, varyByHeader: 'a' }).get()).vary?.toLowerCase(), 'a')
  has(await site(custom).get(), { vary: '*' })
  has(await site({ ...custom, omitVaryStar: true }).get(), { vary: undefined })
})

test('methods and statuses', async () => {
  const form = { 'content-type': 'application/x-www-form-urlencoded' }
  for (const [policy, text] of [
    [{}, 'run 2'],
    [{ methods: ['GET', 'POST'], statuses: [200, 404] }, 'run 1'],
    [{ methods: 'GET, POST', statuses: '404, 200' }, 'run 1'],
  ] satisfies [PolicyOptions, string][]) {
    const posted = site({ duration, ...policy })
    await posted.get('/', form, 'POST')
    has(await posted.get('/', form, 'POST'), { text })
    const missing = site({ duration, ...policy }, {}, (_, res) => res.status(404))
    await missing.get()
    has(await missing.get(), { status: '404', text })
  }
})

test('sliding and maxDuration', async () => {
  const { clock, answers } = site({ duration, sliding: true, maxDuration: 120 })
  let runs = ''
  for (clock.seconds of [0, 50, 100, 125]) runs += await answers('/')
  assert.equal(runs, '1112')
})

test('staleWhileRevalidate and isRefresh', async () => {
  const policy = { duration, staleWhileRevalidate: 30 }
  const { clock, get } = site(policy, {}, (_, res) => `refresh: ${isRefresh(res.req)}`)
  await get()
  clock.seconds = 63
  has(await get(), { text: 'refresh: false', 'cache-status': 'OutputCache; hit; ttl=-3' })
  await until(async () => (await get()).text === 'refresh: true')
})

test('staleIfError, which is off by default', async () => {
  for (const [policy, status] of [
    [{}, '503'],
    [{ staleIfError: 30 }, '200'],
  ] satisfies [PolicyOptions, string][]) {
    const failing = site({ duration, ...policy }, {}, (_, res, run) => run > 1 && res.status(503))
    await failing.get()
    failing.clock.seconds = 63
    has(await failing.get(), { status })
  }
})

test('coalesce, which is on by default', async () => {
  for (const [policy, runs] of [
    [{}, '11'],
    [{ coalesce: false }, '12'],
  ] satisfies [PolicyOptions, string][]) {
    let arrived = 0
    const when = () => ++arrived > 0
    const { answers } = site({ duration, when, ...policy }, {}, () => until(() => arrived === 2))
    assert.equal((await Promise.all([answers('/'), answers('/')])).sort().join(''), runs)
  }
})

test('compress, which is on by default', async () => {
  const [on, off] = [site({ duration }, {}, long), site({ duration, compress: false }, {}, long)]
  await off.get()
  for (const name of ['gzip', 'br']) {
    const accepted = { 'accept-encoding': name }
    await until(async () => (await on.get('/', accepted))['content-encoding'] === name)
    has(await off.get('/', accepted), { 'content-encoding': undefined, text: long() })
  }
})

test("with no duration the response's headers decide, targeted ones first", async () => {
  const headers = { 'Cache-Control': 'max-age=10', 'CDN-Cache-Control': 'max-age=20' }
  const targetedHeaders = ['CDN-Cache-Control']
  for (const [policy, options, ttl] of [
    [{}, {}, 10],
    [{ targetedHeaders }, {}, 20],
    [{}, { targetedHeaders }, 20],
  ] as const) {
    const { get } = site(policy, options, (_, res) => res.set(headers))
    await get()
    has(await get(), { 'cache-status': `OutputCache; hit; ttl=${ttl}` })
  }
  assert.equal(await site({}).answers('/', '/'), '12')
})
