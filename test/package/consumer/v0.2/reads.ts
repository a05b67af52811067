import assert from 'node:assert/strict'
import { test } from 'node:test'
import {
  analyticsCookies,
  type CacheRequest,
  type CacheResponse,
  type MismatchEvent,
  trackingParams,
} from 'http-output-cache'
import { type Handler, has, site, until } from '../v0.1/site.js'

const HTMX = { 'hx-request': 'true' }
const readsHtmx: Handler = (_page, res) => void res.req.get('HX-Request')

test('a header that is read joins the key and Vary', async () => {
  const { answers, get } = site({ duration: 60 }, {}, readsHtmx)
  assert.equal(await answers(HTMX, {}, HTMX, {}), '1212')
  has(await get(), { vary: 'Hx-Request' })
})

test('ignoreHeaders', async () => {
  for (const ignoreHeaders of ['*', ['HX-*']])
    assert.equal(await site({ duration: 60, ignoreHeaders }, {}, readsHtmx).answers(HTMX, {}), '11')
})

test('credentialCookies', async () => {
  const { answers } = site({ duration: 60 }, { credentialCookies: ['auth_*'] })
  assert.equal(await answers({ cookie: 'consent=a' }, {}, { cookie: 'auth_id=a' }), '112')
})

test('analyticsCookies', async () => {
  const { answers } = site({ duration: 60 }, { ignoreCookies: [...analyticsCookies, 'consent'] })
  assert.equal(await answers({ cookie: '_ga=a; consent=a' }, {}, { cookie: 'sid=a' }), '112')
})

test('trackingParams, and a page that repeats one', async () => {
  const route = { duration: 60, ignoreParams: trackingParams }
  const { get } = site(route, {}, (_page, res) => res.req.url)
  has(await get('/?fbclid=of-ann'), {
    text: '/?fbclid=of-ann',
    'cache-status': 'OutputCache; fwd=miss; detail=echo',
  })
  has(await get('/?gclid=of-bob&utm_source=mail&msclkid=1'), { text: '/' })
})

test('storeWhen', async () => {
  const storeWhen = async (response: CacheResponse, request: CacheRequest): Promise<boolean> =>
    response.status === 200 &&
    response.header('content-type') !== undefined &&
    response.body.toString() !== 'run 1' &&
    request.path === '/'
  assert.equal(await site({ duration: 60, storeWhen }).answers('/', '/', '/'), '122')
})

test('ignoreCacheControl', async () => {
  const noStore: Handler = (_page, res) => void res.set('Cache-Control', 'no-store')
  const { answers, get } = site({ duration: 60, ignoreCacheControl: true }, {}, noStore)
  assert.equal(await answers('/', '/'), '11')
  has(await get(), { 'cache-control': 'public, max-age=60' })
})

test('dryRun', async () => {
  const { answers, cache } = site({ duration: 60, dryRun: true })
  const mismatches: MismatchEvent[] = []
  cache.on('mismatch', (event) => mismatches.push(event))
  assert.equal(await answers({}, HTMX), '12')
  await until(() => mismatches.length > 0)
  has(mismatches[0], {
    url: '/',
    at: { part: 'body', offset: 4, line: 1 },
    inputs: [{ kind: 'header', name: 'hx-request' }],
  })
  has(cache.stats(), { hits: 0, dryHits: 1, mismatches: 1 })
})
