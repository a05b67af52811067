import assert from 'node:assert/strict'
import { test } from 'node:test'
import { type FragmentOptions, type Raw, raw, type Substitution } from 'http-output-cache'
import { pollChanges } from 'http-output-cache/sql'
import { date, type Handler, has, type Reply, START, site } from './site.js'

const duration = 60
const lives = (ttl: number) => ({ 'cache-status': `OutputCache; hit; ttl=${ttl}` })

const calls: [Handler, secondReply: Partial<Reply>][] = [
  [(page) => page.setCacheability('public'), lives(60)],
  [(page) => page.setCacheability('server'), { 'cache-control': 'no-cache', text: 'run 1' }],
  [(page) => page.setCacheability('noCache'), { 'cache-control': 'no-cache', text: 'run 2' }],
  [(page) => page.setCacheability('private'), { text: 'run 2' }],
  [(page) => page.setCacheability('serverAndPrivate'), { 'cache-control': 'private, max-age=60' }],
  [
    (page, res) => res.set('A', '1') && page.setCacheability('private', ['A']),
    { a: undefined, text: 'run 1' },
  ],
  [(page) => page.setExpires(new Date(START + 10_000)), lives(10)],
  [(page) => page.setExpires(START + 10_000), lives(10)],
  [(page) => page.setExpires(date(10)), { expires: date(10) }],
  [(page) => page.setMaxAge('10s'), { ...lives(10), 'cache-control': 'public, max-age=10' }],
  [(page) => page.setSharedMaxAge(10), lives(10)],
  [(page) => page.setLastModified(date(-5)), { 'last-modified': date(-5) }],
  [(page) => page.setETag('v1'), { etag: '"v1"' }],
  [(page) => page.setNoServerCaching(), { 'cache-control': 'public, max-age=60', text: 'run 2' }],
  [
    (page) => page.appendCacheExtension('immutable'),
    { 'cache-control': 'public, max-age=60, immutable' },
  ],
]
for (const [call, expected] of calls) {
  test(String(call), async () => {
    const { get } = site({ duration }, {}, call)
    await get()
    has(await get(), expected)
  })
}

test('setNoStore', async () => {
  const { get, answers } = site({ duration }, {}, (page) => page.setNoStore())
  assert.match(String((await get())['cache-control']), /\bno-store\b/)
  assert.equal(await answers('/'), '2')
})

test('setSlidingExpiration, setValidUntilExpires and setOmitVaryStar', async () => {
  const { get, clock } = site({ duration, varyByCustom: () => 'a' }, {}, (page) => {
    page.setSlidingExpiration(true)
    page.setValidUntilExpires(false)
    page.setOmitVaryStar(true)
  })
  for (clock.seconds of [0, 50, 100]) has(await get(), { text: 'run 1', vary: undefined })
  has(await get('/', { 'cache-control': 'no-cache' }), { text: 'run 2' })
})

test('varyByHeader, varyByParam, tag and dependOn', async () => {
  const { cache, answers } = site({ duration, varyByParam: 'none' }, {}, (page) => {
    page.varyByHeader('a', ['b'])
    page.varyByParam('id', ['page'])
    page.tag('one', ['two'])
    page.dependOn({ keys: ['parent'] })
  })
  await cache.data().put('parent', 1)
  assert.equal(await answers('/', { b: '1' }, '/?page=1', '/?other=1'), '1231')
  await cache.invalidateTags('two')
  assert.equal(await answers('/', '/'), '44')
  await cache.data().remove('parent')
  assert.equal(await answers('/'), '5')
})

test('addValidationCallback, and what a validator is given', async () => {
  const seen: unknown[] = []
  const { get } = site(
    { duration, tags: (request) => [request.path], varyByCookie: 'c' },
    {
      validators: {
        edition(request, { status, headers, tags, storedAt, expiresAt, age }, data) {
          const { method, host, path, query, native } = request
          seen.push(method, host, path, query.get('q'), request.cookie('c'), native.url, data)
          seen.push(status, headers['content-type'], tags, storedAt, expiresAt, age)
          return 'valid'
        },
      },
    },
    (page) => page.addValidationCallback('edition', { n: 1 }),
  )
  for (const _ of ['miss', 'hit']) await get('/a?q=1', { cookie: 'c=2' })
  assert.deepEqual(seen, [
    ...['GET', 'shop.test', '/a', '1', '2', '/a?q=1', { n: 1 }],
    ...[200, 'text/html; charset=utf-8', ['/a'], START, START + 60_000, 0],
  ])
})

test('substitute and raw', async () => {
  const name: Substitution = async (request, data) => `${data}${request.header('name')}`
  const rule = (): Raw => raw('<hr>')
  const { get } = site(
    { duration },
    { substitutions: { name, rule } },
    (page, _, run) => `${run} ${page.substitute('name', '<')} ${page.substitute('rule')}`,
  )
  has(await get('/', { name: 'a' }), { text: '1 &lt;a <hr>' })
  has(await get('/', { name: 'b' }), { text: '1 &lt;b <hr>' })
})

test('fragment', async () => {
  const options: FragmentOptions = {
    duration,
    varyByControl: { size: 1 },
    shared: true,
    varyByParam: '*',
    ignoreParams: 'ref',
    varyByHeader: 'a',
    varyByCookie: 'c',
    varyByCustom: 'browser',
    varyByHost: false,
    tags: ['box'],
    dependsOn: { sql: 'db:items' },
    sqlDependency: 'db:items',
    priority: 'high',
  }
  const databases = { db: pollChanges({ query: () => ({ items: 1 }) }) }
  const { cache, answers } = site({}, { databases }, (page, _, run) =>
    page.fragment('box', options, async () => `run ${run}`),
  )
  assert.equal(await answers('/', '/other?ref=1', '/?id=1', { a: '1' }), '1134')
  await cache.invalidateTags(['box'])
  assert.equal(await answers('/'), '5')
})
