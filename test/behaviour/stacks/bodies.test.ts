import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { get, type IncomingMessage } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PassThrough, Readable } from 'node:stream'
import { afterAll, describe, expect, test } from 'vitest'
import { eachFramework, gate, type Native, type Site } from '../../support/site.js'
import { PATIENT, times } from './traffic.js'

const bytes = Buffer.from(times(256, (value) => value))
const halves = () => [bytes.subarray(0, 100), bytes.subarray(100)]
const folder = mkdtempSync(join(tmpdir(), 'output-cache-'))
writeFileSync(join(folder, 'bytes.bin'), bytes)
writeFileSync(join(folder, 'page.ejs'), '<h1><%= title %></h1>')
afterAll(() => rmSync(folder, { recursive: true }))

async function expectSameHit(site: Site, body: Buffer | string) {
  const miss = await site.get('/')
  await site.event('store')
  const hit = await site.get('/')

  expect(miss).toMatchObject({
    status: 200,
    raw: Buffer.from(body),
    cacheStatus: 'fwd=miss',
  })
  expect(hit).toMatchObject({ status: 200, raw: miss.raw, hit: true })
  expect(hit.lines('content-type')).toEqual(miss.lines('content-type'))
  expect(hit.lines('x-part')).toEqual(miss.lines('x-part'))
  expect(site.errors).toEqual([])
}

type Writer = [name: string, write: (native: Native) => unknown, body: Buffer | string]

const nodeWriters: Writer[] = [
  ['end with bytes', (res) => res.end(bytes), bytes],
  ['end with nothing', (res) => res.end(), ''],
  ['end with a callback alone', (res) => res.end(() => {}), ''],
  ['end with latin1 text', (res) => res.end(bytes.toString('latin1'), 'latin1'), bytes],
  [
    'end with a slice of a Uint8Array',
    (res) => res.end(Uint8Array.of(0, 65, 0).subarray(1, 2)),
    'A',
  ],
  ['pipe', (res) => Readable.from(halves()).pipe(res), bytes],
  [
    'write and end in several encodings',
    (res) => {
      res.write('é')
      res.write('c3a9', 'hex')
      res.write('', () => {})
      res.end('w6k=', 'base64', () => {})
    },
    'ééé',
  ],
  [
    'a buffer that is reused once written',
    (res) => {
      const buffer = Buffer.from('aa')
      res.write(buffer, () => res.end(buffer.fill('b')))
    },
    'aabb',
  ],
  [
    'flushHeaders',
    (res) => {
      res.flushHeaders()
      setImmediate(() => res.end(bytes))
    },
    bytes,
  ],
  ['a second end', (res) => res.end('once').end(), 'once'],
  [
    'writeHead with an object',
    (res) => res.writeHead(200, { 'Content-Type': 'a/b', 'X-Part': ['1', '2'] }).end(bytes),
    bytes,
  ],
  [
    'writeHead with a message and a flat array',
    (res) => res.writeHead(200, 'Fine', ['Content-Type', 'a/b', 'X-Part', '1']).end(bytes),
    bytes,
  ],
]

eachFramework((createSite, { family }) => {
  test.each(nodeWriters)('a hit is byte for byte what %s sent', async (_name, write, body) => {
    const site = createSite()
    const handler =
      family !== 'koa'
        ? (_req: Native, res: Native) => void write(res)
        : (ctx: Native) => {
            ctx.respond = false
            ctx.status = 200
            write(ctx.res)
          }
    site.use(site.cached({ duration: 60 }), handler)

    await expectSameHit(site, body)
  })

  test('a handler that fails once gives a 500 with no lifetime, then a real page', async () => {
    const site = createSite(PATIENT)
    site.page('/', { duration: 60 }, (_c, run) => {
      if (run === 1) throw new Error('once')
    })
    const failure = await site.get('/')

    expect(failure.status).toBe(500)
    expect(['cache-control', 'expires'].flatMap(failure.lines)).toEqual([])
    expect(await site.texts('/', '/')).toEqual(['run 2', 'run 2'])
  })

  test('a request that no handler answers gives a 404 with no lifetime', async () => {
    const site = createSite()
    site.use(site.cached({ duration: 60 }))
    await site.get('/')
    const reply = await site.get('/')

    expect(reply).toMatchObject({ status: 404, hit: false })
    expect(['cache-control', 'expires'].flatMap(reply.lines)).toEqual([])
  })

  describe('a stream', () => {
    test.each([
      ['text/html', true],
      ['text/event-stream', false],
      ['Text/Event-Stream; charset=utf-8', false],
    ])('of %s reaches the client before it ends', async (type, stored) => {
      const site = createSite()
      const source = new PassThrough()
      site.page('/', { duration: 60 }, (c, run) => {
        c.set('Content-Type', type)
        return run === 1 ? source : 'again'
      })
      source.write('first ')
      const pending = site.get('/')

      expect(String(await pending.firstChunk)).toBe('first ')
      source.end('last')
      expect((await pending).text).toBe('first last')
      expect((await site.get('/')).text).toBe(stored ? 'first last' : 'again')
    })

    test('of events does not hold up the next listener', async () => {
      const site = createSite(PATIENT)
      site.page('/', { duration: 60 }, (c, run) => {
        const source = new PassThrough()
        c.set('Content-Type', 'text/event-stream')
        source.write(`data: ${run}\n\n`)
        return source
      })

      expect(String(await site.get('/').firstChunk)).toBe('data: 1\n\n')
      expect(String(await site.get('/').firstChunk)).toBe('data: 2\n\n')
    })

    test('past maxBodyBytes runs no further ahead than the client reads', async () => {
      const site = createSite({ maxBodyBytes: 100_000 })
      const chunk = Buffer.alloc(2 ** 16)
      const total = 2 ** 26
      let [produced, received, lead] = [0, 0, 0]
      function* source() {
        for (; produced < total; produced += chunk.length) yield chunk
      }
      site.page('/', { duration: 60 }, () => Readable.from(source()))
      const port = await site.listen()
      const response = await new Promise<IncomingMessage>((resolve) => {
        get({ host: '127.0.0.1', port, agent: false }, resolve)
      })
      for await (const { length } of response) {
        lead = Math.max(lead, produced - received)
        received += length
      }

      expect(received).toBe(total)
      // The kernel's socket buffers account for several MiB.
      expect(lead).toBeLessThan(total / 2)
      expect((await site.event('refuse')).reason).toBe('too-large')
    })

    test('with trailers keeps them, and is not stored', async () => {
      const site = createSite()
      site.page('/', { duration: 60 }, (c, run) => {
        c.set('Trailer', 'X-Sum')
        c.res.addTrailers({ 'X-Sum': '1' })
        return Readable.from([`run ${run}`])
      })

      expect(await site.texts('/', '/')).toEqual(['run 1', 'run 2'])
      expect((await site.event('refuse')).reason).toBe('trailer')
    })
  })

  test('an outer timeout can answer through the `end` that it saved', async () => {
    const site = createSite(PATIENT)
    const held = gate()
    let timeOut = () => {}
    site.use(
      site.middleware(({ res }) => {
        const end = res.end.bind(res)
        timeOut = () => {
          res.statusCode = 503
          end('too slow')
        }
      }),
    )
    site.page('/', { duration: 60 }, (_c, run) => (run === 1 ? held.wait() : undefined))
    const pending = site.get('/')
    await held.reached()
    timeOut()
    const reply = await pending

    expect(reply).toMatchObject({ status: 503, text: 'too slow' })
    expect(['cache-control', 'expires'].flatMap(reply.lines)).toEqual([])
    expect((await site.get('/')).text).toBe('run 2')
  })
})

eachFramework((createSite) => {
  test.each<Writer>([
    ['send with bytes', (res) => res.send(bytes), bytes],
    ['send with empty text', (res) => res.send(''), ''],
    ['json', (res) => res.json({ name: 'é' }), '{"name":"é"}'],
    ['sendFile', (res) => res.sendFile(join(folder, 'bytes.bin')), bytes],
    ['render', (res) => res.render(join(folder, 'page.ejs'), { title: '<' }), '<h1>&lt;</h1>'],
  ])('a hit is byte for byte what %s sent', async (_name, write, body) => {
    const site = createSite()
    site.use(site.cached({ duration: 60 }), (_req: Native, res: Native) => void write(res))

    await expectSameHit(site, body)
  })

  test('a Range on a cold sendFile route stores the whole file', async () => {
    const site = createSite()
    site.use(site.cached({ duration: 60 }), (_req: Native, res: Native) =>
      res.sendFile(join(folder, 'bytes.bin')),
    )
    const part = await site.get('/', { range: 'bytes=10-19' })
    await site.event('store')

    expect(part).toMatchObject({ status: 206, raw: bytes.subarray(10, 20) })
    expect(await site.get('/')).toMatchObject({
      status: 200,
      raw: bytes,
      hit: true,
    })
  })

  test('a half-written body that an error handler ends is not stored', async () => {
    const site = createSite(PATIENT)
    site.use(site.cached({ duration: 60 }), (_req: Native, res: Native) => {
      res.write(`half ${++site.runs}`)
      throw new Error('midway')
    })
    site.use((_error: Native, _req: Native, res: Native, _next: Native) => res.end())

    expect(await site.texts('/', '/')).toEqual(['half 1', 'half 2'])
  })
}, 'express')

eachFramework((createSite, { name }) => {
  const bodies: Writer[] = [
    ['text', () => 'é', 'é'],
    ['HTML', () => '<p>é</p>', '<p>é</p>'],
    ['empty text', () => '', ''],
    ['a Buffer', () => bytes, bytes],
    ['JSON', () => ({ name: 'é' }), '{"name":"é"}'],
    ['JSON with toJSON', () => [new Date(0)], '["1970-01-01T00:00:00.000Z"]'],
    ['false', () => false, 'false'],
    ['a stream', () => Readable.from(halves()), bytes],
  ]
  const webBodies: Writer[] = [
    ['a Blob', () => new Blob([bytes]), bytes],
    ['a web stream', () => new Blob([bytes]).stream(), bytes],
    ['a Response', () => new Response(bytes, { headers: { 'X-Part': '1' } }), bytes],
  ]

  test.each(name === 'Koa 2' ? bodies : [...bodies, ...webBodies])(
    'a hit is byte for byte what a body of %s sent',
    async (_name, make, body) => {
      const site = createSite()
      site.page('/', { duration: 60 }, make)

      await expectSameHit(site, body)
    },
  )

  describe('outer middleware that changes the body', () => {
    test.each<[string, unknown, (body: Native, user: string) => unknown, string]>([
      ['wraps JSON', [1], (data, user) => ({ data, user }), '{"data":[1],"user":"USER"}'],
      [
        'edits JSON in place',
        { users: [] },
        (body, user) => {
          body.users.push(user)
          return body
        },
        '{"users":["USER"]}',
      ],
      ['edits text', '<p>@</p>', (body, user) => body.replace('@', user), '<p>USER</p>'],
    ])('%s for each request on its own', async (_name, body, change, expected) => {
      const site = createSite()
      site.use(async (ctx: Native, next: Native) => {
        await next()
        const changed = change(ctx.body, ctx.get('x-name'))
        if (changed !== ctx.body) ctx.body = changed
      })
      site.page('/', { duration: 60 }, () => structuredClone(body))
      for (const user of ['ann', 'ann', 'robert']) {
        expect((await site.get('/', { 'x-name': user })).text).toBe(expected.replace('USER', user))
      }
      expect(site.runs).toBe(1)
    })

    test('is not undone by a stored encoding, a range or a validator', async () => {
      const site = createSite()
      let requests = 0
      site.use(async (ctx: Native, next: Native) => {
        await next()
        ctx.body = { request: ++requests, size: ctx.body.length }
      })
      site.page('/', { duration: 60 }, () => times(1000, () => 'row'))
      const { etag = '"none"' } = (await site.get('/')).headers
      const texts = await site.texts(
        { 'accept-encoding': 'gzip' },
        { range: 'bytes=0-3' },
        { 'if-none-match': etag },
      )

      expect(texts).toEqual([2, 3, 4].map((request) => JSON.stringify({ request, size: 1000 })))
    })
  })

  test('an error thrown by outer middleware on the way out gets no lifetime', async () => {
    const site = createSite()
    site.use(async (ctx: Native, next: Native) => {
      await next()
      if (ctx.get('x-fail')) throw new Error('late')
    })
    site.page('/', { duration: 60 })
    for (const state of ['cold', 'warm']) {
      const failure = await site.get('/', { 'x-fail': state })
      expect(failure).toMatchObject({
        status: 500,
        text: 'Internal Server Error',
      })
      expect(['cache-control', 'expires'].flatMap(failure.lines)).toEqual([])
      expect(await site.get('/')).toMatchObject({
        status: 200,
        text: expect.stringMatching('run'),
      })
    }
  })

  test('a handler that sets only a status runs for each body that outer middleware makes', async () => {
    const site = createSite()
    site.use(async (ctx: Native, next: Native) => {
      await next()
      if (ctx.state.view) ctx.body = `view ${ctx.state.view}`
    })
    site.use(site.cached({ duration: 60 }), (ctx: Native) => {
      ctx.status = 200
      ctx.state.view = ++site.runs
    })

    expect(await site.texts('/', '/')).toEqual(['view 1', 'view 2'])
  })
}, 'koa')
