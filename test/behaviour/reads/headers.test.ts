import { createReadStream } from 'node:fs'
import { connect } from 'node:net'
import { Readable } from 'node:stream'
import { inspect } from 'node:util'
import { expect, test } from 'vitest'
import { eachFramework, gate, headerOf } from '../../support/site.js'

const HTMX = { 'hx-request': 'true' }
const partOrWhole = (c, run) => `${c.header('hx-request') ? 'part' : 'whole'} ${run}`

eachFramework((createSite) => {
  test.each([
    [
      [HTMX, {}, HTMX, {}],
      ['part 1', 'whole 2', 'part 1', 'whole 2'],
    ],
    [
      [{}, HTMX, {}, HTMX],
      ['whole 1', 'part 2', 'whole 1', 'part 2'],
    ],
  ])('a header that the page reads joins the key, present or absent: %j', async (asked, texts) => {
    const site = createSite()
    site.page('/', { duration: 60 }, partOrWhole)
    expect(await site.texts(...asked)).toEqual(texts)
  })

  test('Vary names a read header on the miss, the hit and a HEAD', async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, partOrWhole)
    const replies = [
      await site.request('/', { method: 'HEAD' }),
      await site.get('/'),
      await site.get('/'),
    ]
    expect(replies.map((each) => each.headers.vary)).toEqual(Array(3).fill('Hx-Request'))
    expect(replies[2].headers['cache-control']).toBe('public, max-age=60')
  })

  test.each([{ location: 'client' }, { duration: 60, limits: true }])(
    'Vary names it also where only clients keep the page: %j',
    async ({ limits, ...policy }) => {
      const site = createSite(limits ? { limits: { keyLength: 5 } } : {})
      site.page('/', { duration: 60, ...policy }, partOrWhole)
      const { headers } = await site.get('/')
      expect(headers).toMatchObject({
        vary: 'Hx-Request',
        'cache-control': expect.stringContaining('max-age=60'),
      })
    },
  )

  test('a header that only one branch reads joins when that branch runs', async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, (c) => (c.header('x-a') ? `a ${c.header('x-b')}` : 'plain'))
    const asked = [{}, { 'x-a': '1', 'x-b': '1' }, { 'x-a': '1', 'x-b': '2' }, {}]
    expect(await site.texts(...asked, ...asked)).toEqual(
      Array(2).fill(['plain', 'a 1', 'a 2', 'plain']).flat(),
    )
    expect(site.runs).toBe(4)
  })

  test('a read in the middle of a stream joins the key', async () => {
    const site = createSite()
    const halfway = gate()
    site.page('/', { duration: 60 }, (c) =>
      Readable.from(
        (async function* () {
          yield 'start '
          await halfway.wait()
          yield String(c.header('x-a'))
        })(),
      ),
    )
    const first = site.get('/', { 'x-a': '1' })
    await first.firstChunk
    halfway.open()
    await first
    expect(await site.texts({ 'x-a': '2' }, { 'x-a': '1' })).toEqual(['start 2', 'start 1'])
    expect(site.runs).toBe(2)
  })

  test('requests that wait for a render get their own variants', async () => {
    const site = createSite()
    const slow = gate()
    site.page('/', { duration: 60 }, async (c) => {
      await slow.wait()
      return c.header('hx-request') ? 'part' : 'whole'
    })
    const replies = [{}, HTMX, {}, HTMX, HTMX].map((headers) => site.get('/', headers))
    await site.arrived(5)
    slow.open()
    const texts = (await Promise.all(replies)).map((each) => each.text)
    expect(texts).toEqual(['whole', 'part', 'whole', 'part', 'part'])
    expect(site.runs).toBe(2)
  })

  test('a refresh renders the variant that was asked for', async () => {
    const site = createSite()
    site.page('/', { duration: 10, staleWhileRevalidate: 60 }, partOrWhole)
    await site.texts({}, HTMX)
    site.advance(11)
    await site.get('/', HTMX)
    await site.event('store', 3)
    expect(await site.texts(HTMX, {})).toEqual(['part 3', 'whole 1'])
  })

  test.each([
    'x-request-id',
    'x-correlation-id',
    'traceparent',
    'x-amzn-trace-id',
    'x-forwarded-for',
    'cf-connecting-ip',
    'x-real-ip',
    'cf-pseudo-ipv4',
    'x-nf-client-connection-ip',
    'elastic-apm-traceparent',
    'accept-encoding',
    'cache-control',
    'if-none-match',
  ])('%s does not join', async (name) => {
    const site = createSite()
    site.page('/', { duration: 60 }, (c) => void c.header(name))
    expect(await site.texts({ [name]: 'a' }, { [name]: 'b' })).toEqual(['run 1', 'run 1'])
    expect((await site.get('/')).headers.vary).toBeUndefined()
  })

  test('a forwarding header joins the key and not Vary', async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, (c) => String(c.header('x-forwarded-prefix')))
    expect(await site.texts({ 'x-forwarded-prefix': '/evil' }, {})).toEqual(['/evil', 'undefined'])
    expect((await site.get('/')).headers.vary).toBeUndefined()
  })

  test('the addresses in Forwarded do not count', async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, (c) => void c.header('forwarded'))
    const asked = [
      'for=192.0.2.1;proto=https',
      'for="[2001:db8::1]";proto=https',
      'for=192.0.2.1;proto=http',
    ]
    expect(await site.texts(...asked.map((forwarded) => ({ forwarded })))).toEqual([
      'run 1',
      'run 1',
      'run 2',
    ])
  })

  test('a read after the response has ended does not count', async () => {
    const site = createSite()
    const seen = []
    site.page('/', { duration: 60 }, (c) => void seen.push(() => c.header('x-a')))
    await site.get('/', { 'x-a': '1' })
    expect(seen[0]()).toBe('1')
    expect(await site.texts({ 'x-a': '2' })).toEqual(['run 1'])
  })

  test("without a duration only the app's Vary counts", async () => {
    const site = createSite()
    site.page('/', {}, (c) => {
      c.set('Cache-Control', 'max-age=60')
      c.header('x-a')
    })
    expect(await site.texts({ 'x-a': '1' }, { 'x-a': '2' })).toEqual(['run 1', 'run 1'])
  })

  test.each([['x-a'], ['X-*'], ['*']])('ignoreHeaders: %s', async (ignoreHeaders) => {
    const site = createSite()
    site.page('/', { duration: 60, ignoreHeaders }, (c) => void c.header('x-a'))
    expect(await site.texts({ 'x-a': '1' }, { 'x-a': '2' })).toEqual(['run 1', 'run 1'])
  })

  test("'browser' accounts for User-Agent", async () => {
    const site = createSite()
    site.page('/', { duration: 60, varyByCustom: 'browser' }, (c) => void c.header('user-agent'))
    const firefox = (os) => ({
      'user-agent': `Mozilla/5.0 (${os}; rv:130.0) Gecko/20100101 Firefox/130.0`,
    })
    expect(await site.texts(firefox('X11; Linux x86_64'), firefox('Windows NT 10.0'))).toEqual([
      'run 1',
      'run 1',
    ])
  })

  test.each([
    ['header()', (request) => request.header('Accept-Language').slice(0, 2)],
    ['native', ({ native }) => headerOf(native, 'accept-language')!.slice(0, 2)],
  ])(
    'a vary function accounts for the header that it reads through %s',
    async (_, varyByCustom) => {
      const site = createSite()
      site.page(
        '/',
        { duration: 60, varyByCustom },
        (c) => void [c.header('accept-language'), c.header('x-a')],
      )
      const asked = [
        { 'accept-language': 'de-AT' },
        { 'accept-language': 'de-CH' },
        { 'accept-language': 'de', 'x-a': '1' },
      ]
      expect(await site.texts(...asked)).toEqual(['run 1', 'run 1', 'run 2'])
    },
  )

  test('what a substitution reads does not count', async () => {
    const who = ({ native }) => headerOf(native, 'x-who')
    const site = createSite({ substitutions: { who } })
    site.page('/', { duration: 60 }, (c, run) =>
      Readable.from([`${run} `, c.outputCache.substitute('who')]),
    )
    expect(await site.texts({ 'x-who': 'ann' }, { 'x-who': 'bob' })).toEqual(['1 ann', '1 bob'])
  })

  test('the variants of a read header are bounded', async () => {
    const site = createSite({ limits: { variants: 2 } })
    site.page('/', { duration: 60 }, (c) => void c.header('referer'))
    await site.texts({ referer: 'a' }, { referer: 'b' })
    expect((await site.get('/', { referer: 'c' })).cacheStatus).toBe('fwd=miss; detail=variants')
  })

  test('a fragment follows its own reads, and the page around it too', async () => {
    const site = createSite()
    let renders = 0
    const page = async (c) => {
      const options = { duration: 60, shared: true }
      const [menu, foot] = await Promise.all([
        c.outputCache.fragment(
          'menu',
          options,
          async () => `${await c.header('x-lang')}${++renders}`,
        ),
        c.outputCache.fragment('foot', options, () => `foot${++renders}`),
      ])
      return `${menu.replace(/\d/, '')} ${foot.replace(/\d/, '')}`
    }
    site.page('/a', { duration: 60 }, page)
    site.page('/b', { duration: 60 }, page)
    for (const path of ['/a', '/b', '/a', '/b']) {
      for (const lang of ['de', 'en']) {
        expect(await site.get(path, { 'x-lang': lang })).toMatchObject({
          text: `${lang} foot`,
          headers: { vary: 'X-Lang' },
        })
      }
    }
    expect([site.runs, renders]).toEqual([4, 3])
  })
})

eachFramework(
  (createSite) => {
    test('a Content-Language of earlier middleware joins the key of pages and fragments', async () => {
      const site = createSite()
      site.use(site.middleware((c) => c.set('Content-Language', c.header('accept-language'))))
      const language = (c) => c.res.getHeader('content-language')
      site.page('/', { duration: 60, early: true }, (c) =>
        c.outputCache.fragment('f', { duration: 60 }, () => language(c)),
      )
      site.wrap()
      const asked = ['de', 'de', 'de', 'en', 'en', 'de']
      expect(await site.texts(...asked.map((each) => ({ 'accept-language': each })))).toEqual(asked)
      expect(site.runs).toBe(2)
    })

    test('early hits follow a read header', async () => {
      const site = createSite()
      site.page('/', { duration: 60, early: true }, partOrWhole)
      site.wrap()
      const texts = await site.texts({}, {}, HTMX, HTMX, {}, HTMX, {})
      expect(texts).toEqual([
        'whole 1',
        'whole 1',
        'part 2',
        'part 2',
        'whole 1',
        'part 2',
        'whole 1',
      ])
      expect(site.events.hit.slice(-2).map((each) => each.early)).toEqual([true, true])
    })

    const COPIES = {
      spread: (headers) => ({ ...headers }),
      'JSON.stringify': (headers) => JSON.parse(JSON.stringify(headers)),
      structuredClone: (headers) => structuredClone(headers),
      Headers: (headers) => Object.fromEntries(new Headers(headers)),
      entries: (headers) => Object.fromEntries(Object.entries(headers)),
      'a loop that reads twice': (headers) => {
        const copy = {}
        for (const name in headers) if (headers[name]) copy[name] = headers[name]
        return copy
      },
      'a copy backwards, as http-proxy makes': (headers) =>
        Object.keys(headers).reduceRight(
          (copy, name) => Object.assign(copy, { [name]: headers[name] }),
          {},
        ),
      'a sorted copy': (headers) =>
        Object.fromEntries(
          Object.keys(headers)
            .sort()
            .map((name) => [name, headers[name]]),
        ),
      'a copy without the cookie': ({ cookie, ...rest }) => ({ cookie, ...rest }),
    }

    test.each(Object.entries(COPIES))('%s reads no header by name', async (_, copy) => {
      const site = createSite()
      const copies = []
      site.page('/', { duration: 60 }, (c) => void copies.push(copy(c.req.headers)))
      const asked = [1, 2].map((n) => ({
        'user-agent': `agent ${n}`,
        cookie: '_ga=1',
        'x-access-token': `${n}`,
      }))
      expect(await site.texts(...asked)).toEqual(['run 1', 'run 1'])
      expect(copies[0]).toMatchObject(asked[0])
    })

    test('a copy in a refresh is no read either', async () => {
      const site = createSite()
      site.page('/', { duration: 10, staleWhileRevalidate: 60 }, (c) => void { ...c.req.headers })
      await site.get('/', { 'user-agent': 'first' })
      site.advance(11)
      await site.get('/', { 'user-agent': 'second' })
      await site.event('store', 2)
      expect(await site.get('/', { 'user-agent': 'third' })).toMatchObject({ hit: true, vary: [] })
    })

    test.each([
      ['a copy', (headers) => ({ ...headers, 'x-added': '1' })],
      ['a frozen copy', (headers) => Object.freeze({ ...headers })],
    ])('reads count after the app has replaced the headers by %s', async (_, replace) => {
      const site = createSite()
      site.page('/', { duration: 60 }, (c, run) => {
        c.req.headers = replace(c.req.headers)
        return partOrWhole(c, run)
      })
      expect(await site.texts(HTMX, {}, HTMX)).toEqual(['part 1', 'whole 2', 'part 1'])
    })

    test('a clone by descriptors can be changed on its own', async () => {
      const site = createSite()
      site.page('/', { duration: 60 }, ({ req: { headers } }) => {
        const clone = Object.defineProperties({}, Object.getOwnPropertyDescriptors(headers))
        clone['x-a'] = 'changed'
        return `${clone['x-a']} ${headers['x-a']}`
      })
      expect(await site.texts({ 'x-a': 'sent' })).toEqual(['changed sent'])
    })

    test.each(['x-first', 'x-last'])('a read of %s next to a copy counts', async (name) => {
      const site = createSite()
      site.page('/before', { duration: 60 }, (c) => [c.req.headers[name], { ...c.req.headers }][0])
      site.page('/after', { duration: 60 }, (c) => [{ ...c.req.headers }, c.req.headers[name]][1])
      for (const path of ['/before', '/after']) {
        for (const value of ['1', '2']) {
          const headers = {
            'x-first': value,
            host: 'shop.example',
            connection: 'close',
            'x-last': value,
          }
          expect((await site.get(path, headers)).text).toBe(value)
        }
      }
    })

    test('a client cannot pass reads off as a copy by sending just those headers', async () => {
      const site = createSite()
      site.page(
        '/',
        { duration: 60 },
        ({ req: { headers } }) => `${headers.host} ${headers['x-theme']}`,
      )
      const socket = connect(await site.listen(), '127.0.0.1')
      socket.write('GET / HTTP/1.1\r\nHost: shop.example\r\nX-Theme: evil\r\n\r\n')
      await site.event('store')
      socket.destroy()
      expect(await site.texts({ host: 'shop.example' })).toEqual(['shop.example undefined'])
    })

    test('the app can change, list and print its headers as ever', async () => {
      const site = createSite()
      site.page('/', { duration: 60 }, ({ req: { headers } }) => {
        headers['x-a'] = 'changed'
        headers['x-new'] = 'added'
        delete headers['x-b']
        const child = Object.assign(Object.create(headers), { 'x-a': 'of the child' })
        const isPlain = Object.getPrototypeOf(Object.getPrototypeOf(headers)) === null
        return {
          copy: structuredClone(headers),
          printed: inspect(headers),
          child: { ...child },
          isPlain,
        }
      })
      const { copy, printed, child, isPlain } = JSON.parse(
        (await site.get('/', { 'x-a': '1', 'x-b': '2' })).text,
      )
      expect(copy).toMatchObject({ 'x-a': 'changed', 'x-new': 'added' })
      expect(copy).not.toHaveProperty('x-b')
      expect([printed, child, isPlain]).toEqual([inspect(copy), { 'x-a': 'of the child' }, true])
    })

    test.each([
      ['in', (req) => 'x-a' in req.headers],
      // biome-ignore lint/suspicious/noPrototypeBuiltins: this is the read under test
      ['hasOwnProperty', (req) => req.headers.hasOwnProperty('x-a')],
      ['headersDistinct', (req) => req.headersDistinct['x-a'] !== undefined],
    ])('a read through %s counts', async (_, has) => {
      const site = createSite()
      site.page('/', { duration: 60 }, (c) => String(has(c.req)))
      expect(await site.texts({}, { 'x-a': '1' })).toEqual(['false', 'true'])
    })
  },
  'express',
  'koa',
  'node',
  'fastify',
  'nest',
)

eachFramework(
  (createSite) => {
    test("the framework's negotiation is a read", async () => {
      const site = createSite()
      site.page('/', { duration: 60 }, (c) => c.native.accepts('json', 'html'))
      const asked = [{ accept: 'application/json' }, { accept: 'text/html' }]
      expect(await site.texts(...asked, ...asked)).toEqual(['json', 'html', 'json', 'html'])
      expect(site.runs).toBe(2)
    })
  },
  'express',
  'koa',
)

eachFramework((createSite) => {
  test('what an outer logger reads while a file waits to go out does not count', async () => {
    const site = createSite()
    site.use((ctx, next) => next().then(() => ctx.get('user-agent')))
    site.page('/', { duration: 60 }, () => createReadStream(new URL(import.meta.url)))
    await site.texts({ 'user-agent': 'first' }, { 'user-agent': 'second' })
    expect(site.runs).toBe(1)
  })
}, 'koa')
