import { Readable } from 'node:stream'
import { describe, expect, test } from 'vitest'
import { type Exchange, eachFramework, type Native } from '../../support/site.js'

const bodies: [string, (c: Exchange) => unknown][] = [
  ['text', () => 'a,b'],
  ['a Buffer', () => Buffer.from('a,b')],
  ['a stream', () => Readable.from([Buffer.from('a,'), Buffer.from('b')])],
  [
    'a stream of known length',
    (c) => {
      c.set('Content-Length', '3')
      return Readable.from([Buffer.from('a,b')])
    },
  ],
]

eachFramework((createSite) => {
  // Node writes such a header in one of three ways, by what it knows of the body.
  describe.each([false, true])('a header that is not ASCII (early: %s)', (early) => {
    test.each(bodies)('has the bytes of the uncached response, with %s', async (_, body) => {
      const site = createSite()
      const handler = (c: Exchange) => {
        c.set('Content-Disposition', 'attachment; filename="März.csv"')
        c.set('X-Place', 'Köln')
        return body(c)
      }
      site.route('GET', '/plain', site.handler(handler))
      site.page('/', { duration: 60, early }, handler)
      if (early) site.wrap()
      const bytesOf = async (path: string, method = 'GET') => {
        const { headers } = await site.request(path, { method })
        return [headers['content-disposition'], headers['x-place']]
      }

      const expected = await bytesOf('/plain')
      for (let count = 0; count < 4; count++) expect(await bytesOf('/')).toEqual(expected)
      expect(await bytesOf('/', 'HEAD')).toEqual(expected)
      expect(site.runs).toBe(2)
    })
  })

  test('writeHead settles the bytes of a header before the body is known', async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, ({ res }) => {
      res.writeHead(200, { 'X-Place': 'Köln' }).end('text')
      return new Promise(() => {})
    })
    const [miss, hit] = [await site.get('/'), await site.get('/')]
    expect([miss.headers['x-place'], hit.headers['x-place'], hit.hit]).toEqual([
      'Köln',
      'Köln',
      true,
    ])
  })

  test('a range that is cut from a miss keeps a file name that is not ASCII', async () => {
    const site = createSite()
    const disposition = 'attachment; filename="März.csv"'
    site.page('/', { duration: 60 }, (c) => c.set('Content-Disposition', disposition))
    const reply = await site.get('/', { range: 'bytes=0-2' })
    expect(reply).toMatchObject({ status: 206, headers: { 'content-disposition': disposition } })
  })

  test.each([204, 205])('a hit of a %i has no more content than its miss', async (status) => {
    const site = createSite()
    site.page('/', { duration: 60, statuses: [status] }, (c) => c.status(status))
    const [miss, hit] = [await site.get('/'), await site.get('/')]
    expect(hit).toMatchObject({ hit: true, status, text: miss.text })
    expect(hit.lines('content-type')).toEqual(miss.lines('content-type'))
  })

  test.each(['Retry-After', 'X-Timespan', 'X-Request-Id', 'Server-Timing', 'X-Quota'])(
    "an early hit has the handler's %s",
    async (name) => {
      const site = createSite()
      site.page('/', { duration: 60, early: true }, (c) => c.set(name, '120'))
      site.wrap()
      await site.get('/')
      expect((await site.get('/')).lines(name)).toEqual(['120'])
      expect(site.cache.stats().earlyHits).toBe(1)
    },
  )

  test.each(['X-Timespan', 'X-Spanish', 'X-Quotation'])(
    'an early hit has a steady %s of outer middleware',
    async (name) => {
      const site = createSite()
      site.use(site.middleware((c) => c.set(name, 'week')))
      site.page('/', { duration: 60, early: true })
      site.wrap()
      await site.texts('/', '/')
      expect((await site.get('/')).lines(name)).toEqual(['week'])
      expect(site.events.hit.at(-1)?.early).toBe(true)
    },
  )

  test('a header that the handler sets to the outer value of the moment is kept', async () => {
    const site = createSite()
    let count = 0
    site.use(site.middleware((c) => c.set('Retry-After', String(++count))))
    site.page('/', { duration: 60 }, (c) => c.set('Retry-After', '1'))
    await site.get('/')
    expect((await site.get('/')).lines('retry-after')).toEqual(['1'])
  })

  test.each([false, true])('a logger reads the headers of every hit (early: %s)', async (early) => {
    const site = createSite()
    site.app?.disable?.('x-powered-by')
    site.page('/', { duration: 60, early })
    if (early) site.wrap()
    const logged: unknown[] = []
    site.server.on('request', (_req, res: Native) =>
      res.on('finish', () =>
        logged.push([
          Number(res.getHeader('Content-Length')),
          res.hasHeader('etag'),
          res.getHeaders()['cache-status'],
          res.getHeaderNames().includes('age'),
          res.getRawHeaderNames().includes('Age'),
        ]),
      ),
    )
    await site.texts('/', '/', '/', '/')
    expect(logged.slice(1)).toEqual(
      Array(3).fill([5, true, 'OutputCache; hit; ttl=60', true, true]),
    )
  })
})
