import { randomBytes } from 'node:crypto'
import { Readable } from 'node:stream'
import { describe, expect, test } from 'vitest'
import { raw } from '../../src/index.js'
import { neighbours } from '../behaviour/stacks/neighbours.js'
import { eachFramework, gate } from '../support/site.js'

const substitutions = {
  name: (request) => request.header('x-name') ?? request.query.get('name') ?? 'guest',
  slow: async (request, data) => `${data.before}${request.header('x-name')}`,
  bold: (request) => raw(`<b>${request.header('x-name')}</b>`),
  nonce: () => randomBytes(16).toString('base64'),
  broken: () => {
    throw new Error('no luck')
  },
}
const as = (name) => ({ 'x-name': name })

eachFramework((createSite, framework) => {
  function siteWith(handler, policy = {}, options = {}) {
    const site = createSite({ substitutions, ...options })
    site.page('/', { duration: 60, varyByParam: 'none', ...policy }, (c, run) => {
      c.set('Content-Type', 'text/html; charset=utf-8')
      return handler(c, run)
    })
    return site
  }
  const greeting = (c, run) => `run ${run}: ${c.outputCache.substitute('name')}!`

  describe('a hole', () => {
    test('is filled for each request, with the right length', async () => {
      const site = siteWith(greeting)
      const miss = await site.get('/', as('Al'))
      const hit = await site.get('/?name=Zo%C3%AB%F0%9F%98%80')
      expect([miss.text, hit.text, hit.hit]).toEqual(['run 1: Al!', 'run 1: Zoë😀!', true])
      expect(hit.headers['content-length']).toBe(String(Buffer.byteLength(hit.text)))
    })

    test('is escaped unless it is raw', async () => {
      const site = siteWith(
        (c) => `${c.outputCache.substitute('name')}|${c.outputCache.substitute('bold')}`,
      )
      expect(await site.texts(as('<i>"&'), as("'$&"))).toEqual([
        '&lt;i&gt;&quot;&amp;|<b><i>"&</b>',
        "&#39;$&amp;|<b>'$&</b>",
      ])
    })

    test('may be async, and gets its data', async () => {
      const site = siteWith((c) =>
        ['a', 'b'].map((before) => c.outputCache.substitute('slow', { before })).join(),
      )
      expect(await site.texts(as('1'), as('2'))).toEqual(['a1,b1', 'a2,b2'])
      expect(site.runs).toBe(1)
    })

    test.each(['name', 'slow'])('(%s) is found across any chunk border', async (name) => {
      const site = siteWith((c) => {
        const text = `oo ${c.outputCache.substitute(name, { before: '' })} och`
        return Readable.from([...text].map((each) => Buffer.from(each)))
      })
      expect(await site.texts(as('A'), as('B'))).toEqual(['oo A och', 'oo B och'])
      expect(site.runs).toBe(1)
    })

    test('may be made after the first bytes have gone out, which were then not public', async () => {
      const rest = gate()
      const site = siteWith((c) =>
        Readable.from(
          (async function* page() {
            yield 'Hello '
            await rest.wait()
            yield c.outputCache.substitute('name')
          })(),
        ),
      )
      const pending = site.get('/', as('A'))
      await site.event('miss')
      rest.open()
      expect(await pending).toMatchObject({
        text: 'Hello A',
        headers: { 'cache-control': 'private, no-cache' },
      })
      expect(await site.get('/', as('B'))).toMatchObject({ text: 'Hello B', hit: true })
    })

    test('is filled for each of the requests that waited', async () => {
      const held = gate()
      const site = siteWith(async (c, run) => {
        await held.wait()
        return greeting(c, run)
      })
      const replies = ['A', 'B', 'C'].map((name) => site.get('/', as(name)))
      await site.arrived(3)
      held.open()
      expect((await Promise.all(replies)).map(({ text }) => text)).toEqual([
        'run 1: A!',
        'run 1: B!',
        'run 1: C!',
      ])
    })

    test.each([
      ['a bypass', {}, {}, { cookie: 'sid=1' }],
      ['an opt-out', { enabled: false }, {}, {}],
      ['a page for clients', { location: 'client' }, {}, {}],
      ['a disabled cache', {}, { enabled: false }, {}],
    ])('is filled on %s', async (_, policy, options, headers) => {
      const reply = await siteWith(greeting, policy, options).get('/', { ...as('A'), ...headers })
      expect(reply.text).toBe('run 1: A!')
      expect(reply.headers.etag).toBeUndefined()
    })

    test('is filled in a stale page that stands in for an error', async () => {
      const site = siteWith(
        (c, run) => {
          if (run > 1) throw new Error('down')
          return greeting(c, run)
        },
        { staleIfError: 60 },
      )
      await site.get('/', as('A'))
      site.advance(61)
      expect(await site.get('/', as('Bea'))).toMatchObject({ status: 200, text: 'run 1: Bea!' })
    })

    test('cannot be forged from the placeholder of another render', async () => {
      let known = ''
      const site = siteWith((c, run) => {
        const own = c.outputCache.substitute('name')
        if (run === 1) known = own
        return run === 1 ? own : `${known} ${own}`
      })
      await site.get('/')
      await site.cache.clear()
      expect(await site.texts(as('A'), as(known))).toEqual([`${known} A`, `${known} ${known}`])
    })

    test('stays empty when its function throws', async () => {
      const site = siteWith((c) => `[${c.outputCache.substitute('broken')}]`)
      expect(await site.texts('/', '/')).toEqual(['[]', '[]'])
      expect(site.errors.map(({ code }) => code)).toEqual(
        Array(2).fill('ERR_OUTPUT_CACHE_CALLBACK'),
      )
    })

    test('with an unknown name is reported, and the page is not stored', async () => {
      const site = siteWith((c) => `[${c.outputCache.substitute('nmae')}]`)
      expect(await site.get('/')).toMatchObject({ text: '[]', detail: 'error' })
      expect(site.errors[0].message).toContain('Did you mean "name"?')
    })

    test.each([
      ['application/json', 'a\\b\n', (text) => JSON.parse(text), 'a\\b\n'],
      ['text/html; charset=iso-8859-1', 'é😀', (text) => text, '"&#233;&#128512;"'],
    ])('is encoded for %s', async (type, name, read, expected) => {
      const site = siteWith((c) => {
        c.set('Content-Type', type)
        return Buffer.from(`"${c.outputCache.substitute('name')}"`)
      })
      const path = `/?name=${encodeURIComponent(name)}`
      expect((await site.texts(path, path)).map(read)).toEqual([expected, expected])
    })

    test('in a header stays one line of text', async () => {
      const site = siteWith((c) => c.set('X-For', c.outputCache.substitute('name')))
      for (const hit of [false, true]) {
        const reply = await site.get('/?name=a%0D%0ASet-Cookie:%20x')
        expect(reply).toMatchObject({ hit, headers: { 'x-for': 'a%0d%0aSet-Cookie: x' } })
      }
    })
  })

  describe.each([
    ['a miss', {}, {}],
    ['a bypass', {}, { cookie: 'sid=1' }],
    ['a disabled cache', { enabled: false }, {}],
  ])('written straight to the response of %s', (_, options, headers) => {
    async function replyTo(write) {
      const site = createSite({ substitutions, ...options })
      site.use(site.cached({ duration: 60 }))
      const answer = (res, outputCache) =>
        write(res, (name) => outputCache.substitute(name, { before: '' }))
      site.use(
        framework.family === 'koa'
          ? (ctx) =>
              answer(Object.assign(ctx, { respond: false, status: 200 }).res, ctx.outputCache)
          : (_req, res) => answer(res, res.outputCache),
      )
      return site.get('/', { ...as('A'), ...headers })
    }

    test.each(['name', 'slow'])('a hole (%s) made in the arguments is filled', async (name) => {
      expect((await replyTo((res, hole) => res.end(hole(name)))).text).toBe('A')
      const streamed = await replyTo((res, hole) => {
        res.writeHead(200, { 'X-For': hole(name) })
        res.write('for ')
        res.write(hole(name))
        res.end()
      })
      expect(streamed).toMatchObject({ text: 'for A', headers: { 'x-for': 'A' } })
    })

    test('a response that waits for a hole looks sent, and keeps its status', async () => {
      let seen
      const reply = await replyTo((res, hole) => {
        res.end(hole('slow'))
        seen = [res.headersSent, res.writableEnded]
        res.statusCode = 500
      })
      expect([reply.status, reply.text, seen]).toEqual([200, 'A', [true, true]])
    })
  })

  describe('a page with holes', () => {
    test.each([undefined, 'public, max-age=60, s-maxage=60'])(
      'is never public (%s)',
      async (own) => {
        const site = siteWith((c, run) => {
          if (own) c.set('Cache-Control', own)
          return greeting(c, run)
        })
        for (const reply of [await site.get('/'), await site.get('/')]) {
          expect(reply.headers['cache-control']).toBe(
            own ? 'max-age=60, private' : 'private, no-cache',
          )
        }
        expect(site.runs).toBe(1)
      },
    )

    test.each([{ 'if-none-match': '*' }, { 'if-none-match': '"v"' }, { range: 'bytes=0-1' }])(
      'is sent whole for %j',
      async (headers) => {
        const site = siteWith((c, run) => {
          c.set('ETag', '"v"')
          return greeting(c, run)
        })
        for (const extra of [{}, {}, { cookie: 'sid=1' }]) {
          const reply = await site.get('/', { ...headers, ...extra })
          expect([reply.status, reply.headers.etag]).toEqual([200, undefined])
          expect(reply.text).toMatch(/^run \d: guest!$/)
        }
      },
    )

    test.each(['before', 'after'])(
      'has one nonce in header and body, with the header set %s the cache',
      async (side) => {
        const site = createSite({ substitutions })
        const policy = site.middleware((c) => {
          c.set(
            'Content-Security-Policy',
            `script-src 'nonce-${c.outputCache.substitute('nonce')}'`,
          )
        })
        const page = site.handler((c) => `<script nonce="${c.outputCache.substitute('nonce')}">`)
        site.use(site.cached({ duration: 60 }))
        site.route(
          'GET',
          '/',
          policy,
          side === 'before' ? [site.cached({ duration: 60 })] : [],
          page,
        )
        const nonces = new Set()
        for (let count = 0; count < 3; count++) {
          const { text, headers } = await site.get('/')
          const nonce = /nonce="([\w+/]{22}==)"/.exec(text)[1]
          expect(headers['content-security-policy']).toBe(`script-src 'nonce-${nonce}'`)
          nonces.add(nonce)
        }
        expect([nonces.size, site.runs]).toEqual([3, 1])
      },
    )

    test.each(['outside', 'inside'])('decodes with compression %s the cache', async (side) => {
      const site = createSite({ substitutions })
      const layers = [neighbours(framework).compression(), site.cached({ duration: 60 })]
      site.use(side === 'outside' ? layers : layers.reverse())
      site.use(site.handler((c) => `<p>${'x'.repeat(3000)}${c.outputCache.substitute('name')}`))
      for (const name of ['A', 'Bea']) {
        const reply = await site.get('/', { ...as(name), 'accept-encoding': 'gzip' })
        expect(reply.text).toBe(`<p>${'x'.repeat(3000)}${name}`)
        if (side === 'outside' && reply.hit) expect(reply.headers['content-encoding']).toBe('gzip')
      }
      expect(site.runs).toBe(1)
    })

    test('is never early', async () => {
      const site = siteWith(greeting, { early: true })
      site.wrap()
      expect(await site.texts(as('A'), as('B'), as('C'))).toEqual([
        'run 1: A!',
        'run 1: B!',
        'run 1: C!',
      ])
      expect(site.cache.stats().earlyHits).toBe(0)
    })
  })
})
