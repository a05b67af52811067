import { once } from 'node:events'
import { createServer, type IncomingMessage, type RequestListener, request } from 'node:http'
import type { AddressInfo } from 'node:net'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test } from 'vitest'
import { eachFramework, gate } from '../../support/site.js'

const link = '</site.css>; rel=preload'

eachFramework((createSite, framework) => {
  /** A cached site that forwards every request to a second server with this listener. */
  async function gateway(listener: RequestListener) {
    const site = createSite()
    const origin = createServer((req, res) => {
      site.runs++
      res.setHeader('Date', site.date())
      listener(req, res)
    })
    await once(origin.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => {
      origin.close()
      origin.closeAllConnections()
    })
    const { port } = origin.address() as AddressInfo

    async function forward(req, res) {
      const { method, url: path, headers } = req
      const outgoing = request({ host: '127.0.0.1', port, method, path, headers, agent: false })
      outgoing.on('information', (interim) => res.writeEarlyHints({ link: interim.headers.link }))
      req.pipe(outgoing)
      try {
        const [incoming] = (await once(outgoing, 'response')) as [IncomingMessage]
        res.writeHead(incoming.statusCode, incoming.headers)
        await pipeline(incoming, res)
      } catch {
        if (!res.headersSent) res.writeHead(502).end()
      }
    }

    function forwardInKoa(ctx) {
      ctx.respond = false
      return forward(ctx.req, ctx.res)
    }

    async function forwardInFetch({ method, url, headers, body }: Request) {
      const [path, fields] = [new URL(url).pathname, Object.fromEntries(headers)]
      const target = { host: '127.0.0.1', port, agent: false }
      const outgoing = request({ ...target, method, path, headers: fields })
      Readable.from(body ?? []).pipe(outgoing)
      try {
        const [incoming] = await once(outgoing, 'response')
        const init = { status: incoming.statusCode, headers: incoming.headers }
        return new Response(
          [204, 304].includes(init.status) ? null : Readable.toWeb(incoming),
          init,
        )
      } catch {
        return new Response(null, { status: 502 })
      }
    }

    const forwarders = {
      koa: forwardInKoa,
      fetch: forwardInFetch,
      hono: (c) => forwardInFetch(c.req.raw),
    }
    site.use(site.cached({}), forwarders[framework.family] ?? forward)
    return site
  }

  describe('in front of a handler that forwards', () => {
    test("a chunked response is stored with the origin's age and date", async () => {
      const site = await gateway((_req, res) => {
        res.writeHead(200, { 'Cache-Control': 'max-age=60', Age: '10' }).write('one ')
        res.end('two')
      })
      const { date } = (await site.get('/')).headers
      site.advance(5)
      expect(await site.get('/')).toMatchObject({
        text: 'one two',
        cacheStatus: 'hit; ttl=45',
        headers: { age: '15', date },
      })
    })

    test("the origin's 304 renews the stored response", async () => {
      const site = await gateway((req, res) => {
        const unchanged = req.headers['if-none-match'] === '"a"'
        const headers = { 'Cache-Control': 'max-age=60', ETag: '"a"', 'X-Run': site.runs }
        res.writeHead(unchanged ? 304 : 200, headers).end(unchanged ? undefined : 'page')
      })
      await site.get('/')
      site.advance(60)
      const renewed = { status: 200, text: 'page', headers: { 'x-run': '2' } }
      expect(await site.get('/')).toMatchObject(renewed)
      expect(await site.get('/')).toMatchObject({ ...renewed, cacheStatus: 'hit; ttl=60' })
    })

    test('a body that the origin encoded goes only to clients that accept it', async () => {
      const site = await gateway((req, res) => {
        res.setHeader('Cache-Control', 'max-age=60').setHeader('Vary', 'Accept-Encoding')
        if (!req.headers['accept-encoding']) return void res.end('page')
        res.setHeader('Content-Encoding', 'gzip').end(gzipSync('page'))
      })
      await site.get('/', { 'accept-encoding': 'gzip' })
      const hit = await site.get('/', { 'accept-encoding': 'gzip' })
      expect(hit).toMatchObject({ hit: true, text: 'page' })
      expect((await site.get('/')).raw.toString()).toBe('page')
    })

    test('a range is cut from the stored response', async () => {
      const site = await gateway((_req, res) => {
        res.setHeader('Cache-Control', 'max-age=60').end('0123456789')
      })
      await site.get('/')
      expect(await site.get('/', { range: 'bytes=2-4' })).toMatchObject({
        status: 206,
        hit: true,
        text: '234',
        headers: { 'content-range': 'bytes 2-4/10' },
      })
    })

    test('a body that breaks off is not stored (RFC 9111 §3.3)', async () => {
      const cut = gate()
      const site = await gateway(async (_req, res) => {
        res.writeHead(200, { 'Cache-Control': 'max-age=60' }).write('half')
        if (site.runs > 1) return void res.end(' and half')
        await cut.wait()
        res.destroy()
      })
      const broken = site.get('/')
      await broken.firstChunk
      cut.open()
      await expect(broken).rejects.toThrow()
      expect(await site.get('/')).toMatchObject({ text: 'half and half', hit: false })
    })

    test.each([
      ['stale-if-error=60', 200],
      ['stale-if-error=60, must-revalidate', 502],
    ])('an origin that hangs up on a stale response with %s gives a %i', async (rest, status) => {
      const site = await gateway((_req, res) => {
        if (site.runs > 1) res.destroy()
        else res.setHeader('Cache-Control', `max-age=60, ${rest}`).end('page')
      })
      await site.get('/')
      site.advance(70)
      expect((await site.get('/')).status).toBe(status)
    })

    test('a write reaches the origin with its body, and invalidates', async () => {
      let state = 'old'
      const site = await gateway(async (req, res) => {
        if (req.method === 'PUT') state = (await req.toArray()).join('')
        res.setHeader('Cache-Control', 'max-age=60').end(state)
      })
      await site.get('/')
      await site.request('/', { method: 'PUT', body: 'new' })
      expect(await site.get('/')).toMatchObject({ text: 'new' })
    })

    test('a 1xx passes through at once and is not stored (RFC 9111 §3)', async () => {
      const hinted = gate()
      const site = await gateway(async (_req, res) => {
        res.writeEarlyHints({ link })
        await hinted.wait()
        res.setHeader('Cache-Control', 'max-age=60').end('page')
      })
      const port = await site.listen()
      const interim: unknown[] = []
      async function get() {
        const outgoing = request({ host: '127.0.0.1', port, agent: false }).end()
        outgoing.on('information', ({ statusCode, headers }) => {
          interim.push([statusCode, headers.link])
          hinted.open()
        })
        const [incoming] = await once(outgoing, 'response')
        return [incoming.statusCode, incoming.headers.link, (await incoming.toArray()).join('')]
      }
      expect(await get()).toEqual([200, undefined, 'page'])
      expect(await get()).toEqual([200, undefined, 'page'])
      expect(interim).toEqual([[103, link]])
      expect(site.runs).toBe(1)
    })
  })
})
