import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import request from 'supertest'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { type Example, startExample } from './example.js'

const HIT = /^OutputCache; hit/
const MISS = 'OutputCache; fwd=miss'
const READY = /Ctrl\+C/
const FIREFOX = 'Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0'

const folder = mkdtempSync(join(tmpdir(), 'shop-'))
const news = join(folder, 'news.txt')
let demo: Example
const addressOf = (name: string) => demo.output().match(new RegExp(`${name}: +(\\S+)`))![1]!

beforeAll(async () => {
  writeFileSync(news, 'Old news')
  demo = await startExample('shop/main.ts', READY, { NEWS_FILE: news })
})
afterAll(async () => {
  await demo?.stop()
  rmSync(folder, { recursive: true })
})

describe.each(['Express', 'Koa'])('the shop in %s', (name) => {
  const shop = () => request(addressOf(name))
  const get = (path: string, headers = {}) => shop().get(path).set(headers)

  test('answers the slow page again with a hit of the same bytes, then with a 304', async () => {
    const miss = await get('/bestsellers').expect(200).expect('Cache-Status', MISS)
    const hit = await get('/bestsellers').expect(200).expect('Cache-Status', HIT)
    expect(miss.text).toMatch(/Black tea[\s\S]*Render \d+/)
    expect(hit.text).toBe(miss.text)
    await get('/bestsellers', { 'If-None-Match': hit.headers.etag }).expect(304)
  })

  test.each([
    {
      rule: 'a listed parameter',
      first: ['/product?id=2'],
      same: ['/product?id=2&from=mail'],
      other: ['/product?id=3'],
      shows: 'Iron kettle',
    },
    {
      rule: 'every parameter but the ignored',
      first: ['/search?q=tea'],
      same: ['/search?q=tea&utm_source=mail&gclid=Cj0KCQ'],
      other: ['/search?q=<b>'],
      shows: 'Results for &lt;b&gt;',
    },
    {
      rule: 'a header',
      first: ['/welcome', { 'Accept-Language': 'en' }],
      same: ['/welcome?from=mail', { 'Accept-Language': 'en' }],
      other: ['/welcome', { 'Accept-Language': 'fr' }],
      shows: 'Bienvenue',
    },
    {
      rule: 'a cookie',
      first: ['/prices', { Cookie: 'currency=GBP' }],
      same: ['/prices', { Cookie: 'other_app=1; currency=GBP' }],
      other: ['/prices', { Cookie: 'currency=EUR' }],
      shows: '€58.80',
    },
    {
      rule: 'the browser',
      first: ['/help', { 'User-Agent': FIREFOX }],
      same: ['/help', { 'User-Agent': 'Mozilla/5.0 Firefox/140.1' }],
      other: ['/help', { 'User-Agent': 'curl/8.0.0' }],
      shows: 'your browser',
    },
    {
      rule: 'a function',
      first: ['/delivery', { 'X-Country': 'JP' }],
      same: ['/delivery', { 'X-Country': 'BR' }],
      other: ['/delivery'],
      shows: '2 days',
    },
    {
      rule: 'the host',
      first: ['/', { Host: 'one.example' }],
      same: ['/', { Host: 'one.example' }],
      other: ['/', { Host: 'two.example' }],
      shows: 'Tea shop at two.example',
    },
  ])('varies by $rule', async ({ first, same, other, shows }) => {
    const visit = ([path, headers]: any[]) => get(path, headers).expect(200)
    const miss = await visit(first).expect('Cache-Status', MISS)
    await visit(same).expect('Cache-Status', HIT).expect(miss.text)
    const variant = await visit(other).expect('Cache-Status', MISS)
    expect(variant.text).toContain(shows)
    expect(miss.text).not.toContain(shows)
  })

  test('shows a new price at once, and keeps the pages without it', async () => {
    const pages = ['/product?id=1', '/search?q=green']
    for (const page of pages) await get(page).expect(/£4\.50/)
    await get('/product?id=3')
    await shop().post('/discount?id=1').expect(303).expect('Location', '/product?id=1')
    for (const page of pages) await get(page).expect(/£4\.05/)
    await get('/product?id=3').expect('Cache-Status', HIT)
    expect((await get('/stats')).body).toMatchObject({ invalidations: 1, errors: 0 })
  })

  test('greets each visitor on one stored page', async () => {
    await get('/news', { Cookie: 'name=first' }).expect(/Hello, first\./)
    await get('/news', { Cookie: 'name=<second>' })
      .expect('Cache-Status', HIT)
      .expect(/Hello, &lt;second&gt;\./)
  })

  test('shares the offer between the news and the basket', async () => {
    const offerOf = async (path: string) => (await get(path)).text.match(/fragment \d+/)![0]
    expect(await offerOf('/basket')).toBe(await offerOf('/news'))
  })

  test('follows the news file', async () => {
    await get('/news')
    writeFileSync(news, `News for ${name}`)
    await expect.poll(async () => (await get('/news')).text).toContain(`News for ${name}`)
  })

  test('sends a credential around the cache', async () => {
    const { headers } = await get('/', { Authorization: 'Bearer demo' })
    expect(headers['cache-status']).toBe('OutputCache; fwd=bypass; detail=authorization')
  })

  test('takes only its session cookie for a credential', async () => {
    await get('/')
    await get('/', { Cookie: 'consent=granted' }).expect('Cache-Status', HIT)
    await get('/', { Cookie: 'shop_session=demo' }).expect('Cache-Status', /fwd=bypass/)
  })

  test('has metrics by route', async () => {
    await get('/help')
    await get('/help')
    await get('/metrics').expect(/output_cache_requests_total{outcome="hit",route="\/help"/)
  })

  test('has an inspector that invalidates, for this machine only', async () => {
    await get('/product?id=2')
    await get('/inspector')
      .expect(200)
      .expect(/product:2/)
    await get('/inspector', { Host: 'rebound.example' }).expect(403)
    const post = shop().post('/inspector').set('Origin', addressOf(name))
    await post.send('tag=product:2').expect(303)
    await get('/product?id=2').expect('Cache-Status', MISS)
  })

  test('has no page for an unknown product', async () => {
    await get('/product?id=9').expect(404)
    await shop().post('/discount?id=9').expect(404)
  })
})

test('the demo says what to do when its port is taken', async () => {
  const { port } = new URL(addressOf('Express'))
  await expect(startExample('shop/main.ts', READY, { PORT: port })).rejects.toThrow(
    /ended with 1[\s\S]*Choose another port/,
  )
})
