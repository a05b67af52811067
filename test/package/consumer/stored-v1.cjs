/**
 * An app with many kinds of key, on a store of bytes. Its routes and requests never change, since
 * `test/fixtures/app-v1.json` is what release 0.1 printed for `node stored-v1.cjs`.
 * Given such a file, the app starts with its items and prints what it then answers.
 */
const { once } = require('node:events')
const { readFileSync } = require('node:fs')
const { createServer, request } = require('node:http')
const { text } = require('node:stream/consumers')
const express = require('express')
const Koa = require('koa')
const { createOutputCache } = require('http-output-cache')
const { expressCache } = require('http-output-cache/express')
const { koaCache } = require('http-output-cache/koa')
const { nodeCache } = require('http-output-cache/node')
const { pollChanges } = require('http-output-cache/sql')

const [fixture] = process.argv.slice(2)
const items = new Map(fixture && JSON.parse(readFileSync(fixture, 'utf8')).items)
let versions = Math.max(0, ...[...items.values()].map(({ version }) => version))
const store = {
  name: 'bytes',
  shared: true,
  open() {},
  close() {},
  mark: () => 0,
  touch: (key) => items.has(key),
  delete: (key) => items.delete(key),
  keys: (prefix) => [...items.keys()].filter((key) => key.startsWith(prefix)),
  get(key, codec) {
    const item = items.get(key)
    const value = item && codec.decode(Buffer.from(item.value, 'base64'))
    return value && { ...item, value, expiresAt: item.expiresAt ?? Number.POSITIVE_INFINITY }
  },
  set(key, item, codec) {
    const version = item.version || ++versions
    items.set(key, { ...item, version, value: codec.encode(item.value).toString('base64') })
    return version
  },
  invalidate(tags) {
    for (const [key, item] of items) if (item.tags.some((t) => tags.includes(t))) items.delete(key)
  },
}

const duration = 60
const cache = createOutputCache({
  layers: [store],
  now: () => Date.UTC(2030, 0, 1),
  profiles: { base: { duration: '5m' }, product: { profile: 'base', varyByParam: 'id' } },
  customVary: { tier: (request) => request.header('x-tier') ?? '' },
  validators: { always: () => 'valid' },
  substitutions: { hole: (_request, data) => `hole ${data}` },
  databases: { db: pollChanges({ query: () => ({ items: 1 }) }) },
  sources: { feed: { open() {}, stamp: () => '1', isCurrent: (_name, stamp) => stamp === '1' } },
})
const errors = []
cache.on('error', (error) => errors.push(error.message))
const cached = expressCache(cache)
const app = express().set('trust proxy', true)
app.use(express.json(), express.urlencoded({ extended: true }))

let renders = 0
const render = () => `${fixture ? 'new' : 'stored'} ${++renders}`
const requests = []
/** Each variant is a query, headers, or headers with the `body` of a POST. */
function ask(path, variants = ['']) {
  for (const each of variants)
    requests.push(typeof each === 'string' ? [path + each] : [path, each])
}
function page(name, options, variants, prepare) {
  const layers = [options].flat().map((each) => (typeof each === 'function' ? each : cached(each)))
  app.all(`/${name}`, ...layers, (_req, res) => {
    const hole = prepare?.(res)
    res.send(render() + (typeof hole === 'string' ? hole : ''))
  })
  ask(`/${name}`, variants)
}

const tiers = [{ 'x-tier': 'gold' }, { 'x-tier': '' }, {}]
const cookies = [{ cookie: 'theme=dark; _ga=1' }, { cookie: 'theme=light' }, {}]
const proxied = [
  {},
  { host: 'Other.test:8080' },
  { 'x-forwarded-proto': 'https' },
  { 'x-forwarded-host': 'front.test', 'x-forwarded-proto': 'https' },
]
const json = { 'content-type': 'application/json' }
const form = { 'content-type': 'application/x-www-form-urlencoded' }

page('query', { duration }, ['', '?b=2&a=1', '?a=1&a=2', '?a', '?q=%C3%A9+x', '?a[b]=1', '/'])
page('origin', { duration }, proxied)
page('cors', { duration }, [{ origin: 'https://a.test' }, {}])
page('caf%C3%A9', { duration })
for (const [name, options, variants] of [
  ['no-params', { varyByParam: 'none' }],
  ['params', { varyByParam: 'id;Page' }, ['?id=1', '?id=1&Page=2', '']],
  ['ignored-params', { ignoreParams: ['utm_*', 'ref'] }, ['?id=1', '']],
  ['header', { varyByHeader: 'X-Tier' }, tiers],
  ['language', { varyByHeader: ['Accept-Language', 'Accept'] }, [{ 'accept-language': 'DE, en' }]],
  ['secret', { varyByHeader: 'Authorization', credentials: 'ignore' }, [{ authorization: 'a' }]],
  ['cookie', { varyByCookie: 'theme' }, cookies],
  ['browser', { varyByCustom: 'browser' }, [{ 'user-agent': 'Mozilla/5.0 Firefox/120.0' }, {}]],
  ['named-custom', { varyByCustom: 'tier' }, tiers],
  ['custom', { varyByCustom: (request) => request.header('x-tier') ?? 'none' }, tiers.slice(1)],
  ['star', { varyByCustom: () => 'a', omitVaryStar: true }],
  ['any-host', { varyByHost: false }],
  ['users', { credentials: 'vary' }, [{ authorization: 'a' }, { 'x-api-key': 'a' }, ...cookies]],
  ['ignore', { credentials: 'ignore' }],
  ['server', { location: 'server' }],
  ['server-and-client', { location: 'serverAndClient' }],
  ['client-duration', { clientDuration: 5 }],
  ['no-store', { noStore: true }],
  ['statuses', { statuses: [404, 200] }],
  ['tags', { tags: 'b;a' }],
  ['tag-function', { tags: () => ['a'] }],
  ['parent', { dependsOn: { keys: ['plain', { key: 'tagged', region: 'eu' }] } }],
  ['source', { dependsOn: { custom: 'feed:news', sql: 'db:items' } }],
  ['sql', { sqlDependency: 'db:items' }],
  ['sliding', { sliding: true, maxDuration: '1h' }],
  ['stale', { staleWhileRevalidate: 10, staleIfError: 20 }],
  ['plain', { compress: false, etag: false }],
  ['obedient', { validUntilExpires: false }],
  // These differ from `{ duration }`, and from each other, in nothing that shapes an entry.
  ['when', { when: () => true }],
  ['when-again', { when: () => true }],
  ['validate', { validate: 'always' }],
  ['priority', { priority: 'high' }],
  ['coalesce', { coalesce: false, coalesceTimeout: 1 }],
  ['early', { early: true }],
  ['spelled-out', { location: 'any', varyByHost: true }],
  ['duration-as-text', { duration: '1m' }],
  [
    'post',
    { methods: ['GET', 'POST'] },
    [{}, { ...json, body: '{"b":[1,null],"a":"é"}' }, { ...form, body: 'b=2&a[c]=1' }],
  ],
  ['post-params', { methods: 'POST', varyByParam: 'a' }, [{ ...form, body: 'a=1' }]],
]) {
  page(name, { duration, ...options }, variants)
}
page('profile', 'product', ['?id=1'])
page('profile-again', { profile: 'product' }, ['?id=1'])
page('profile-changed', { profile: 'product', duration: 10 })
page('nested', [{ duration, varyByHeader: 'X-Tier' }, { duration: 10 }], tiers)
page('nested-thrice', [{ duration }, false, 'product'])

const before = (step) => (req, res, next) => {
  step(req, res)
  next()
}
const signIn = before((req) => Object.assign(req, { user: { id: 7 } }))
page('user', [signIn, { duration, credentials: 'vary' }], [{ cookie: 'sid=1' }])
page('outer-vary', [before((_req, res) => res.vary('X-Tier')), { duration }], tiers)
page('own-vary', { duration }, tiers, (res) => res.vary('X-Tier'))
page('called-vary', { duration, varyByParam: 'none' }, ['?id=1', ...tiers], ({ outputCache }) => {
  outputCache.varyByParam('id')
  outputCache.varyByHeader('X-Tier')
  outputCache.addValidationCallback('always', { n: 1 })
})
page('hole', { duration }, [''], (res) => res.outputCache.substitute('hole', 1))
page('headers', {}, tiers, (res) => res.set({ 'Cache-Control': 'max-age=60', Vary: 'X-Tier' }))
page('targeted', { targetedHeaders: 'CDN-Cache-Control' }, [''], (res) =>
  res.set('CDN-Cache-Control', 'max-age=60'),
)

const send = (_req, res) => res.end(render())
const guard = (req, _res, next) => next(req.headers['x-tier'] ? undefined : 'route')
app.get('/guarded', guard, cached({ duration }), send)
app.get('/guarded', cached({ duration }), send)
ask('/guarded', tiers.slice(0, 2))
const router = express.Router().get('/item/:id', cached({ duration }), send)
app.use(['/shop', '/outlet'], router).use('/below', cached({ duration }), send)
ask('', ['/shop/item/1', '/outlet/item/1', '/below', '/below/a?b=1'])
app.use(before((req) => Object.assign(req, { url: req.url.replace('/alias', '/real?via=1') })))
app.get('/real', cached({ duration }), send)
ask('/alias')

for (const [name, options, variants] of [
  ['plain', {}, ['', '?a=1']],
  ['control', { varyByControl: { b: [1, 'é'], a: null } }],
  ['shared', { shared: true, varyByHost: false }],
  ['params', { varyByParam: 'id', tags: 'box' }, ['?id=1', '?id=2']],
  ['varied', { varyByHeader: 'X-Tier', varyByCookie: 'theme' }, [tiers[0], cookies[0]]],
  ['custom', { varyByCustom: 'tier', dependsOn: { keys: 'plain' } }, tiers.slice(0, 2)],
]) {
  app.get(`/fragment-${name}`, cached({}), async (_req, res) => {
    res.send(await res.outputCache.fragment(name, { duration, ...options }, render))
  })
  ask(`/fragment-${name}`, variants)
}

const koa = new Koa({ proxy: true }).use(koaCache(cache)({ duration })).use((ctx) => {
  ctx.body = ctx.path === '/koa/json' ? { page: render() } : render()
})
ask('/koa/text', proxied)
ask('/koa/json', ['?a=1'])
ask('/node', [...proxied, { forwarded: 'for=192.0.2.1;host=front.test;proto=https' }])
const listeners = { koa: koa.callback(), node: nodeCache(cache, send, { duration }) }
const server = createServer((req, res) => (listeners[req.url.split('/')[1]] ?? app)(req, res))

async function answer([path, { body, ...own } = {}]) {
  const { port } = server.address()
  const [method, headers] = [body ? 'POST' : 'GET', { host: 'shop.test', ...own }]
  const sent = request({ host: '127.0.0.1', port, path, method, headers, agent: false })
  const [res] = await once(sent.end(body), 'response')
  const shown = ['content-type', 'cache-control', 'etag'].map((name) => res.headers[name])
  return [method, path, JSON.stringify(own), res.statusCode, ...shown, await text(res)].join(' | ')
}

const serializer = { serialize: JSON.stringify, deserialize: (json) => JSON.parse(json) }
const DATA = [
  ['plain', {}, {}],
  ['tagged', {}, { region: 'eu', tags: ['things'] }],
  ['a:b/é 😀', { region: 'a:b' }, { duration }],
  ['sliding', {}, { sliding: duration, priority: 'high' }],
  ['child', {}, { dependsOn: { keys: 'plain', sql: 'db:items' } }],
  ['compressed', { compressAbove: 1 }, {}],
  ['serialized', { serializer }, {}],
]

async function everything() {
  const answers = []
  for (const [key, view, options] of DATA) {
    const make = () => ({ text: render(), filler: 'a'.repeat(100) })
    answers.push(`${key} | ${(await cache.data(view).getOrAdd(key, make, options)).text}`)
  }
  for (const each of requests) answers.push(await answer(each))
  return answers
}

async function main() {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const answers = await everything()
  const result = fixture ? { answers, renders, errors } : { answers, items: [...items] }
  if (fixture) {
    for (const [path] of requests) await cache.invalidatePath(path.split('?')[0])
    const pages = (await everything()).filter((line) => /^(GET|POST) \| (?!\/fragment)/.test(line))
    result.outlivedInvalidation = pages.filter((line) => line.includes('stored '))
  }
  console.log(JSON.stringify(result, null, 2))
  server.close()
  await cache.close()
}
main()
