import { createRequire } from 'node:module'
import { createElement, Suspense } from 'react'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { browserForSuite } from '../support/browser.js'
import { gate } from '../support/gate.js'
import { serve } from './recipe.js'

const require = createRequire(import.meta.url)

afterEach(() => {
  vi.unstubAllEnvs()
  vi.restoreAllMocks()
})

test('guests share a page, each with a CSRF token that only their session can use', async () => {
  vi.stubEnv('SESSION_SECRET', 'test')
  const { app, get, post } = await serve('A session and a CSRF token on every page')
  app.get('/login', (req, res) => res.json(Object.assign(req.session, { user: 'a' }).user))
  const cookieOf = (reply) => ({ cookie: reply.headers['set-cookie'][0].split(';')[0] })
  const form = { 'content-type': 'application/x-www-form-urlencoded' }
  const submit = async (page, visit) => {
    const body = `_csrf=${/value="(\w+)"/.exec(page.text)![1]}`
    return (await post('/contact', body, { ...form, ...cookieOf(visit) })).status
  }

  const first = await get('/contact')
  expect(first.detail).toBe('set-cookie')
  expect(await get('/contact', cookieOf(first))).toMatchObject({ hit: false, text: first.text })
  const second = await get('/contact')
  expect(second.hit).toBe(true)
  expect(second.headers['cache-control']).toContain('no-cache')
  expect(await get('/contact', cookieOf(first))).toMatchObject({ hit: true, text: first.text })
  expect(await submit(first, first)).toBe(200)
  expect(await submit(second, second)).toBe(200)
  expect(await submit(first, second)).toBe(403)

  await get('/login', cookieOf(second))
  const signedIn = await get('/contact', cookieOf(second))
  expect(signedIn).toMatchObject({ detail: 'when', text: second.text })
})

test('each language is rendered once, however it is asked for', async () => {
  const { get } = await serve('Languages')
  const spellings = {
    Hallo: ['de', 'de-DE,de;q=0.9,en-US;q=0.8,en;q=0.7', 'de-AT', 'DE', 'en;q=0.2, de;q=0.8'],
    Hello: ['en-US,en;q=0.9', 'en-GB,en;q=0.5', 'ja', '*', undefined, '', ';;q=,', 'de;q=0'],
    Bonjour: ['fr-CH, fr;q=0.9, en;q=0.8, de;q=0.7, *;q=0.5', 'fr', 'nl,fr;q=0.7'],
  }
  for (const [text, values] of Object.entries(spellings))
    for (const [index, value] of values.entries()) {
      const reply = await get('/', value === undefined ? {} : { 'accept-language': value })
      expect(reply, value).toMatchObject({ text, hit: index > 0 })
      expect(reply.headers['cache-control']).toBe('no-cache')
    }
})

describe('htmx', () => {
  const browser = browserForSuite()

  test('gets the part for a swap, and the page for a boosted link and for going back', async () => {
    const list = '<ul><li>Milk</li></ul>'
    const layout = (content) => `<!doctype html><html><head><script src="/htmx.js"></script></head>
      <body><h1>Todos</h1>
      <button hx-get="/todos" hx-target="main">Reload</button>
      <a href="/todos?all" hx-boost="true">All</a><main>${content}</main></body></html>`
    const { app, url } = await serve('htmx', { layout, todoList: () => list })
    app.get('/htmx.js', (_req, res) =>
      res.sendFile(require.resolve('htmx.org/dist/htmx.js'), { dotfiles: 'allow' }),
    )

    for (const status of [/miss/, /hit/]) {
      const { page, response, problems } = await browser.open(`${url}/todos`)
      const fetched = async (action) => {
        await page.evaluate("document.querySelector('li').id = 'old'")
        const [reply] = await Promise.all([page.waitForResponse(/todos/), action()])
        await page.waitForSelector('li:not(#old)')
        expect(reply.request().resourceType()).toBe('fetch')
        expect(await page.locator('h1').count()).toBe(1)
        expect(await reply.headerValue('cache-status')).toMatch(status)
        return reply.text()
      }
      expect(response!.headers()['cache-status']).toMatch(status)
      expect(await fetched(() => page.click('button'))).toBe(list)
      expect(await fetched(() => page.click('a'))).toBe(layout(list))
      expect(await fetched(() => page.evaluate('history.back()'))).toBe(layout(list))
      expect(problems).toEqual([])
    }
  })
})

test('a React page that fails, in its shell or after it, is not stored', async () => {
  vi.spyOn(console, 'error').mockImplementation(() => {})
  const shellSent = gate()
  let failing = 'shell'
  async function Stock() {
    await shellSent.wait()
    if (failing === 'stock') throw new Error('No stock')
    return 'In stock'
  }
  function Page() {
    if (failing === 'shell') throw new Error('No shell')
    const stock = createElement(Suspense, { fallback: 'Loading' }, createElement(Stock))
    return createElement('main', null, stock)
  }
  const { get } = await serve('Streamed React', { Page })
  expect((await get('/')).status).toBe(500)

  failing = 'stock'
  const pending = get('/')
  expect(String(await pending.firstChunk)).toContain('Loading')
  shellSent.open()
  const broken = await pending
  expect(broken).toMatchObject({ status: 200, headers: { 'cache-control': 'no-cache' } })
  expect(broken.text).not.toContain('In stock')

  failing = 'nothing'
  const whole = await get('/')
  expect(whole).toMatchObject({ hit: false, text: expect.stringContaining('In stock') })
  expect(await get('/')).toMatchObject({ hit: true, text: whole.text })
})

test('GraphQL queries are cached, and mutations and errors never', async () => {
  // The build that Node gives graphql-http, which refuses a schema of the other.
  const { buildSchema } = require('graphql')
  const schema = buildSchema(
    'type Query { likes(plus: Int = 0): Int, flaky: Int } type Mutation { like: Int }',
  )
  let likes = 0
  let attempts = 0
  const fields = schema.getQueryType().getFields()
  fields.likes.resolve = (_, { plus }) => likes + plus
  fields.flaky.resolve = () => (++attempts === 1 ? new Error('Down') : attempts)
  schema.getMutationType().getFields().like.resolve = async (_, __, context) => {
    likes++
    await context.cache.invalidateTags(['graphql'])
    return likes
  }
  const { post } = await serve('GraphQL over POST', { schema })
  const json = { 'content-type': 'application/json' }
  const ask = async (query, rest = {}, headers = {}) => {
    const reply = await post('/graphql', JSON.stringify({ query, ...rest }), {
      ...json,
      ...headers,
    })
    return [reply.hit ? 'hit' : (reply.detail ?? 'miss'), JSON.parse(reply.text).data]
  }

  const query = 'query Read($n: Int = 0) { likes(plus: $n) } mutation Write { like }'
  const [read, write] = [{ operationName: 'Read' }, { operationName: 'Write' }]
  expect(await ask(query, read)).toEqual(['miss', { likes: 0 }])
  expect(await ask(query, read)).toEqual(['hit', { likes: 0 }])
  expect(await ask(query, { ...read, variables: { n: 5 } })).toEqual(['miss', { likes: 5 }])
  expect(await ask(query, write)).toEqual(['when', { like: 1 }])
  expect(await ask(query, write)).toEqual(['when', { like: 2 }])
  expect(await ask(query, read)).toEqual(['miss', { likes: 2 }])
  expect(await ask(query, read, { authorization: 'a' })).toEqual(['authorization', { likes: 2 }])

  expect(await ask('{ flaky }')).toEqual(['store-when', { flaky: null }])
  expect(await ask('{ flaky }')).toEqual(['miss', { flaky: 2 }])
  expect(await ask('{ flaky }')).toEqual(['hit', { flaky: 2 }])
  for (const bad of ['{', query, 7, undefined]) expect(await ask(bad)).toEqual(['when', undefined])
})
