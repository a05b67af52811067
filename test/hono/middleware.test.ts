/** Hono's own middleware around the cache. */
import { setImmediate as nextTurn } from 'node:timers/promises'
import { brotliDecompressSync, gunzipSync } from 'node:zlib'
import { bearerAuth } from 'hono/bearer-auth'
import { every } from 'hono/combine'
import { compress } from 'hono/compress'
import { getCookie, setCookie } from 'hono/cookie'
import { cors } from 'hono/cors'
import { etag } from 'hono/etag'
import { languageDetector } from 'hono/language'
import { prettyJSON } from 'hono/pretty-json'
import { requestId } from 'hono/request-id'
import { NONCE, secureHeaders } from 'hono/secure-headers'
import { validator } from 'hono/validator'
import { expect, test } from 'vitest'
import { gate } from '../support/gate.js'
import { honoApp, LONG } from './support.js'

const MINUTE = { duration: 60 }

test('a hit is served after the auth middleware before it', async () => {
  const { app, cached, page, texts } = honoApp()
  app.get('/', bearerAuth({ token: 'good' }), cached({ ...MINUTE, credentials: 'ignore' }), page)
  const [good, bad] = [{ authorization: 'Bearer good' }, { authorization: 'Bearer bad' }]
  expect(await texts(good, bad, good)).toEqual(['run 1', 'Unauthorized', 'run 1'])
})

test.each(['user', 'jwtPayload', 'authUser', 'session'])('finds a user in %s', async (name) => {
  const { app, cached, page, get } = honoApp({ credentialCookies: 'sid' })
  app.use(async (c, next) => {
    c.set(name, c.req.header('x-who') ? { sub: 'ann' } : undefined)
    await next()
  })
  app.get('/', cached(MINUTE), page)
  await get()
  expect(await get('/', { 'x-who': 'ann' })).toMatchObject({
    text: 'run 2',
    cacheStatus: 'fwd=bypass; detail=user',
  })
  expect((await get()).text).toBe('run 1')
})

test('each request has its own id and origin, and the stored encoding', async () => {
  const { app, cached, get, next } = honoApp()
  const origin = ['https://a.example', 'https://b.example']
  app.use(requestId(), secureHeaders(), cors({ origin }), compress(), etag())
  app.get('/', cached(MINUTE), (c) => c.html(LONG))
  const stored = next('store')
  const miss = await get('/', { origin: origin[0], 'accept-encoding': 'gzip, br' })
  await stored
  const hit = await get('/', { origin: origin[1], 'accept-encoding': 'gzip, br' })
  expect([gunzipSync(miss.body), brotliDecompressSync(hit.body)].map(String)).toEqual([LONG, LONG])
  expect(hit.headers).toMatchObject({
    'access-control-allow-origin': origin[1],
    'x-frame-options': 'SAMEORIGIN',
    'cache-control': 'public, max-age=60',
    'content-length': String(hit.body.length),
    vary: 'Origin, Accept-Encoding',
    etag: miss.headers.etag,
  })
  expect(hit.headers['transfer-encoding']).toBeUndefined()
  expect(hit.headers['x-request-id']).not.toBe(miss.headers['x-request-id'])
  expect((await get()).headers['access-control-allow-origin']).toBeUndefined()
  expect(await get('/', { 'if-none-match': hit.headers.etag })).toMatchObject({
    status: 304,
    headers: { age: '0', 'cache-control': 'public, max-age=60' },
  })
})

const LATE = {
  'a cookie': (c) => setCookie(c, 'sid', '1'),
  'a cookie on c.res': (c) => c.res.headers.append('set-cookie', 'sid=1'),
  private: (c) => c.header('cache-control', 'private'),
  'a user': (c) => c.set('user', { id: 1 }),
}

test.each(Object.entries(LATE))('%s after next() keeps a response to itself', async (_, say) => {
  const { app, cached, page, get } = honoApp()
  app.use(async (c, next) => {
    await next()
    await nextTurn()
    if (c.req.header('x-late')) say(c)
  })
  // These make Hono read the context much as it does at the end.
  app.use(async (c, next) => {
    await next()
    c.header('x-one', '1')
    if (c.finalized) c.res.headers.set('x-two', '2')
  })
  app.use(every((_c, next) => next()))
  app.get('/', cached(MINUTE), page)
  const late = { 'x-late': '1' }
  const replies = [await get('/', late), await get(), await get('/', late), await get()]
  expect(replies.map(({ text }) => text)).toEqual(['run 1', 'run 2', 'run 2', 'run 2'])
  const scopes = replies.map(({ headers }) => headers['cache-control'].split(',')[0])
  expect(scopes).toEqual(['private', 'public', 'private', 'public'])
  expect(replies[3].headers['set-cookie']).toBeUndefined()
})

test("a hit keeps the handler's own Cache-Control", async () => {
  const { app, cached, get, next } = honoApp()
  app.use(compress(), cached(MINUTE))
  app.get('/', (c) => c.html(LONG, 200, { 'cache-control': 'max-age=5' }))
  await Promise.all([next('store'), get()])
  expect((await get('/', { 'accept-encoding': 'br, gzip' })).headers).toMatchObject({
    'cache-control': 'max-age=5',
    'content-encoding': 'br',
  })
})

test('middleware that reads the body gets the plain page on a hit', async () => {
  const { app, cached, get, next } = honoApp()
  app.use(prettyJSON())
  app.get('/', cached({ ...MINUTE, varyByParam: 'none' }), (c) => c.json({ LONG }))
  await Promise.all([next('store'), get()])
  const pretty = await get('/?pretty', { 'accept-encoding': 'br' })
  expect(pretty).toMatchObject({
    text: JSON.stringify({ LONG }, null, 2),
    cacheStatus: 'hit; ttl=60',
  })
  for (const name of ['etag', 'content-encoding', 'content-length', 'transfer-encoding'])
    expect(pretty.headers[name], name).toBeUndefined()
})

test.each([500, 200])("onError's %i for a throw after next() has no lifetime", async (status) => {
  const { app, cached, page, get } = honoApp()
  app.onError((_, c) => c.text('Sorry', status as 200))
  app.use(async (c, next) => {
    await next()
    if (c.req.header('x-fail')) throw new Error('late')
  })
  app.get('/', cached(MINUTE), page)
  const [miss, , hit] = [
    await get('/', { 'x-fail': '1' }),
    await get(),
    await get('/', { 'x-fail': '1' }),
  ]
  for (const { text, headers } of [miss, hit]) {
    expect([text, headers.etag, headers['content-length']]).toEqual(['Sorry', undefined, undefined])
    expect(headers['cache-control'] ?? '').not.toMatch(/public|max-age=[1-9]/)
  }
})

test('the answer of middleware that did not wait for the handler is not stored', async () => {
  const { app, cached, page, get } = honoApp()
  const slow = gate()
  let running: Promise<void> | undefined
  app.use(async (c, next) => {
    if (running) return next()
    running = next()
    await nextTurn()
    return c.text('Busy')
  })
  app.get('/', cached(MINUTE), async (c) => slow.wait().then(() => page(c)))
  expect((await get()).text).toBe('Busy')
  slow.open()
  await running
  expect((await get()).text).toBe('run 2')
})

const nonces = () => secureHeaders({ contentSecurityPolicy: { scriptSrc: [NONCE] } })

test.each([
  ['a page', (c) => c.get('secureHeadersNonce'), 'fwd=miss; detail=nonce'],
  [
    'a fragment',
    (c) => c.var.outputCache.fragment('f', MINUTE, () => c.get('secureHeadersNonce')),
    'fwd=miss; detail=nonce',
  ],
  ['a substitution', (c) => c.var.outputCache.substitute('nonce'), 'hit; ttl=60'],
])('%s has the nonce of its own response', async (_, print, cacheStatus) => {
  const substitutions = { nonce: ({ native }) => native.get('secureHeadersNonce') }
  const { app, cached, get } = honoApp({ substitutions })
  app.get('/', nonces(), cached(MINUTE), async (c) => c.html(`${await print(c)}`))
  const replies = [await get(), await get()]
  for (const { headers, text } of replies)
    expect(headers['content-security-policy']).toBe(`script-src 'nonce-${text}'`)
  expect(replies[1].cacheStatus).toBe(cacheStatus)
})

test.each([
  [false, ['en 1', 'de 2', 'de 2', 'en 1']],
  [['cookie'], ['en 1', 'de 2', 'de 3', 'en 1']],
])("languageDetector's choice joins the key (caches: %j)", async (caches, expected) => {
  const site = honoApp()
  const options = { supportedLanguages: ['en', 'de'], fallbackLanguage: 'en', caches }
  site.app.use(languageDetector(options as object), site.cached(MINUTE))
  site.app.get('/', (c) => c.text(`${c.get('language')} ${++site.runs}`))
  const german = { 'accept-language': 'de' }
  expect(await site.texts({}, german, german, {})).toEqual(expected)
})

test('getCookie keys a page by every cookie that is not ignored', async () => {
  const site = honoApp({ credentialCookies: 'sid' })
  site.app.get('/', site.cached(MINUTE), (c) => c.text(`${getCookie(c, 'theme')} ${++site.runs}`))
  const cookies = ['theme=dark', 'theme=light', '_ga=1; theme=dark', '_ga=2']
  expect(await site.texts({}, ...cookies.map((cookie) => ({ cookie })))).toEqual([
    'undefined 1',
    'dark 2',
    'light 3',
    'dark 2',
    'undefined 1',
  ])
  expect((await site.get()).headers['cache-control']).toBe('private, max-age=60')
})

test('a policy can name the cookies that getCookie is asked for', async () => {
  const site = honoApp({ credentialCookies: 'sid' })
  const cached = site.cached({ ...MINUTE, varyByCookie: 'theme', ignoreHeaders: 'cookie' })
  site.app.get('/', cached, (c) => c.text(`${getCookie(c, 'theme')} ${++site.runs}`))
  const cookies = ['theme=dark; lb=a', 'theme=dark; lb=b', 'theme=light']
  const texts = await site.texts(...cookies.map((cookie) => ({ cookie })))
  expect(texts).toEqual(['dark 1', 'dark 1', 'light 2'])
})

test("a fragment that calls getCookie is one user's", async () => {
  const { app, cached, texts } = honoApp({ credentialCookies: 'sid' })
  app.get('/', cached(MINUTE), async (c) =>
    c.text(await c.var.outputCache.fragment('f', MINUTE, () => `user ${getCookie(c, 'sid')}`)),
  )
  expect(await texts({ cookie: 'sid=1' }, { cookie: 'sid=2' })).toEqual(['user 1', 'user 2'])
})

test('a read counts on a request that middleware has put in place', async () => {
  const { app, cached, texts } = honoApp()
  app.use(cached(MINUTE), async (c, next) => {
    c.req.raw = new Request(c.req.raw)
    await next()
  })
  app.get('/', (c) => c.text(`${c.req.raw.headers.get('hx-request')}`))
  expect(await texts({ 'hx-request': 'true' }, {})).toEqual(['true', 'null'])
})

test('a POST is keyed by a body that a validator has read', async () => {
  const site = honoApp()
  const cached = site.cached({ ...MINUTE, methods: ['POST'] })
  site.app.post(
    '/',
    validator('json', (value) => value),
    cached,
    site.page,
  )
  const post = async (body: string) =>
    (await site.get('/', { 'content-type': 'application/json' }, { method: 'POST', body })).text
  expect([await post('[1]'), await post('[2]'), await post('[1]')]).toEqual([
    'run 1',
    'run 2',
    'run 1',
  ])
})
