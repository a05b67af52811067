import { once } from 'node:events'
import { connect, createServer } from 'node:http2'
import { createRequire } from 'node:module'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { expressCache } from '../../../adapters/express.js'
import { createOutputCache } from '../../../src/index.js'
import { Tally } from '../../support/gate.js'
import { eachFramework, type Native } from '../../support/site.js'

const require = createRequire(import.meta.url)
const policy = { duration: 1, staleWhileRevalidate: 60 }

async function overHttp2(listener: Native) {
  const server = createServer(listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const session = connect(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)
  onTestFinished(() => {
    session.destroy()
    server.close()
  })
  return (path: string, headers = {}) => text(session.request({ ':path': path, ...headers }))
}

eachFramework((createSite) => {
  test("a refresh has a real request's events, in their order", async () => {
    const site = createSite()
    const stories: string[][] = []
    const closed = new Tally()
    site.page('/', policy, ({ req, res }) => {
      const story: string[] = []
      stories.push(story)
      for (const name of ['end', 'aborted', 'error', 'close'])
        req.on(name, () => story.push(`request ${name}`))
      for (const name of ['finish', 'error', 'close'])
        res.on(name, () => story.push(`response ${name}`))
      for (const each of [req, res]) each.on('close', () => closed.add())
    })
    await site.get('/')
    site.advance(2)
    await site.get('/')
    await closed.reaches(4)

    expect(stories[1]).toEqual(stories[0])
  })

  test('a refresh has the headers of the request, as Node reads them', async () => {
    const site = createSite()
    const seen: unknown[] = []
    site.page('/', policy, ({ req }) => {
      const { connection: _, ...headers } = req.headers
      seen.push([headers, req.rawHeaders.filter((each) => each.startsWith('X-'))])
    })
    const headers = { 'X-Two': ['a', 'b'], 'User-Agent': ['first', 'second'], 'X-Place': 'Köln' }
    await site.get('/', headers)
    site.advance(2)
    await site.get('/', headers)
    await site.event('store', 2)

    expect(seen[1]).toEqual(seen[0])
  })
})

eachFramework(
  (createSite) => {
    test('a refresh of an HTTP/2 request is an HTTP/2 request', async () => {
      const site = createSite()
      const seen: unknown[] = []
      site.page('/', policy, ({ req }: Native) => {
        seen.push([req.httpVersion, { ...req.headers }, req.socket.remoteAddress, !!req.stream])
      })
      const get = await overHttp2(site.listener)
      await get('/?a=1', { 'x-two': ['a', 'b'] })
      site.advance(2)
      expect(await get('/?a=1', { 'x-two': ['a', 'b'] })).toBe('run 1')
      await site.event('store', 2)

      expect(seen[1]).toEqual(seen[0])
      expect(await get('/?a=1', { 'x-two': ['a', 'b'] })).toBe('run 2')
    })
  },
  'koa',
  'node',
  'fastify',
)

test.each(['express4', 'express'])('%s caches and refreshes on HTTP/2', async (name) => {
  let now = 0
  let runs = 0
  const stored = new Tally()
  const cache = createOutputCache({ now: () => now }).on('store', () => stored.add())
  onTestFinished(() => cache.close())
  const app = require('http2-express')(require(name))
  app.get('/', expressCache(cache)(policy), (req: Native, res: Native) =>
    res.send(`${req.httpVersion} ${req.headers[':authority']} ${++runs}`),
  )
  const get = await overHttp2(app)
  const at = (host: string) => get('/', { ':authority': host })

  expect([await at('a'), await at('a'), await at('b')]).toEqual(['2.0 a 1', '2.0 a 1', '2.0 b 2'])
  now += 2000
  expect(await at('a')).toBe('2.0 a 1')
  await stored.reaches(3)
  expect(await at('a')).toBe('2.0 a 3')
})
