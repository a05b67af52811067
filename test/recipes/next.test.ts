import { execFile } from 'node:child_process'
import { parse } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll, expect, test } from 'vitest'
import { ROOT } from '../docs/pages.js'
import { browserForSuite } from '../support/browser.js'
import { send } from '../support/client.js'
import { freePort } from '../support/redis-process.js'
import { project, startProgram } from './program.js'
import { recipe } from './recipe.js'

const CONFIG = {
  // The packages are a link that leads out of the app's folder.
  turbopack: { root: parse(ROOT).root },
  experimental: { cpus: 1, turbopackMinify: false, turbopackSourceMaps: false },
}

const APP = {
  'next.config.js': `export default ${JSON.stringify(CONFIG)}`,
  'app/layout.js': `
    export const dynamic = 'force-dynamic'
    export default function Layout({ children }) { return <html><body>{children}</body></html> }`,
  'app/news/page.js': `
    import Link from 'next/link'
    export default function News() { return <Link href="/news/linked">Read</Link> }`,
  'app/news/[slug]/page.js': `
    import { cookies, headers } from 'next/headers'
    import { Suspense } from 'react'
    async function Story({ slug }) {
      await new Promise((resolve) => setTimeout(resolve))
      if (slug === 'broken') throw new Error('No story')
      const reader = (await cookies()).get('user')?.value ?? (await headers()).get('x-edition')
      return <h1>{[slug, reader ?? 'all', Math.random()].join(' ')}</h1>
    }
    export default async function Page({ params }) {
      return <Suspense fallback="Loading"><Story slug={(await params).slug} /></Suspense>
    }`,
}

// With the second, Next does not ask a registry for what it misses in a lockfile.
const ENV = {
  NEXT_TELEMETRY_DISABLED: '1',
  NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
  NODE_ENV: 'production',
}

const browser = browserForSuite()
const { folder, remove } = project(APP)
let port: number
let server: Awaited<ReturnType<typeof startProgram>> | undefined

beforeAll(async () => {
  await promisify(execFile)(process.execPath, ['node_modules/next/dist/bin/next', 'build'], {
    cwd: folder,
    env: { ...process.env, ...ENV },
  })
  port = await freePort()
  server = await startProgram(folder, recipe("Next's dynamic pages"), port, ENV)
}, 180_000)

afterAll(async () => {
  await server?.stop()
  remove()
})

const get = (path: string, headers = {}) => send(port, path, { headers })
const story = (reply) => /\w+ \w+ 0\.\d+/.exec(reply.text)![0]

test('browsers share a page in any encoding, and crawlers have their own', async () => {
  const first = await get('/news/a', { 'user-agent': 'Firefox/140.0', 'accept-encoding': 'gzip' })
  expect(first.headers['cache-control']).toBe('no-cache')
  for (const encoding of ['gzip', 'identity']) {
    const ask = (agent) => get('/news/a', { 'user-agent': agent, 'accept-encoding': encoding })
    const reply = await ask('Chrome/141.0')
    expect(reply.headers['content-encoding'] ?? 'identity').toBe(encoding)
    expect(await ask('Safari/605.1')).toMatchObject({ hit: true, text: reply.text })
  }
  expect(story(await get('/news/a', { 'user-agent': 'Twitterbot/1.0' }))).not.toBe(story(first))
})

test('what a page gets from headers() and cookies() reaches nobody else', async () => {
  expect(story(await get('/news/b'))).toContain('b all')
  expect(story(await get('/news/b', { 'x-edition': 'north' }))).toContain('b north')
  const personal = await get('/news/b', { cookie: 'user=one' })
  expect(story(personal)).toContain('b one')
  expect(personal.headers['cache-control']).toContain('private')
  const shared = await get('/news/b')
  expect([shared.hit, story(shared)]).toEqual([true, expect.stringContaining('b all')])
})

test('a page and its RSC payload stay apart under one URL', async () => {
  for (const hit of [false, true]) {
    const [payload, page] = [await get('/news/c?_rsc', { rsc: '1' }), await get('/news/c?_rsc')]
    expect(payload).toMatchObject({ hit, headers: { 'content-type': 'text/x-component' } })
    expect(page).toMatchObject({ hit, text: expect.stringMatching(/^<!DOCTYPE html>/) })
  }
})

test.each([{}, { rsc: '1' }])(
  'a page that fails after its shell is not stored: %j',
  async (headers) => {
    for (let round = 0; round < 2; round++)
      expect(await get('/news/broken?_rsc', headers)).toMatchObject({ status: 200, hit: false })
  },
)

test("a second visitor's prefetches and navigation are hits", async () => {
  async function visit() {
    const { page, problems } = await browser.open(`http://127.0.0.1:${port}/news/start`)
    const payload = (isPrefetch: boolean) =>
      page.waitForResponse((response) => {
        const headers = response.request().headers()
        return 'rsc' in headers && 'next-router-prefetch' in headers === isPrefetch
      })
    const [prefetch] = await Promise.all([
      payload(true),
      page.goto(new URL('/news', page.url()).href),
    ])
    await page.waitForLoadState('networkidle')
    const [navigation] = await Promise.all([payload(false), page.click('a')])
    const heading = await page.textContent('h1')
    expect(problems).toEqual([])
    const hits = [prefetch, navigation].map((each) => /hit/.test(each.headers()['cache-status']))
    return { heading, hits }
  }
  const first = await visit()
  expect(first).toEqual({ heading: expect.stringContaining('linked all'), hits: [false, false] })
  expect(await visit()).toEqual({ heading: first.heading, hits: [true, true] })
})
