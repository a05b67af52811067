import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import escapeHtml from 'escape-html'
import { expect, test } from 'vitest'
import { trackingParams } from '../../../src/index.js'
import { eachFramework, gate } from '../../support/site.js'

const POLICY = { duration: 60, ignoreParams: trackingParams }
const link = (c) => `<a href="/?${escapeHtml(String(c.query))}">`

eachFramework((createSite) => {
  test("nobody gets another's click id, and the page is cached", async () => {
    const site = createSite()
    site.page('/', POLICY, link)
    expect(await site.get('/?id=1&fbclid=IwAR-first')).toMatchObject({
      text: '<a href="/?id=1&amp;fbclid=IwAR-first">',
      cacheStatus: 'fwd=miss; detail=echo',
    })
    for (let visitor = 0; visitor < 10; visitor++)
      expect((await site.get(`/?fbclid=IwAR-${visitor}&id=1`)).text).toBe('<a href="/?id=1">')
    expect(site.runs).toBe(2)
    expect(site.events.refuse).toMatchObject([{ reason: 'echo', name: 'fbclid' }])
  })

  test('a crowd with click ids waits for the clean copy', async () => {
    const site = createSite()
    const slow = gate()
    site.page('/', POLICY, async (c) => (await slow.wait()) ?? link(c))
    const replies = Array.from({ length: 30 }, (_, n) => site.get(`/?gclid=click-${n}`))
    await site.arrived(30)
    slow.open()
    for (const [n, { text }] of (await Promise.all(replies)).entries())
      expect(['<a href="/?">', `<a href="/?gclid=click-${n}">`]).toContain(text)
    expect(site.runs).toBe(2)
  })

  const VALUE = `O'Neil & "Söhne" <1/2>`
  test.each([
    ['plain', (value) => value],
    [
      'URL-encoded',
      (value) => `/login?next=${encodeURIComponent(`/?utm_term=${encodeURIComponent(value)}`)}`,
    ],
    ['HTML-escaped', escapeHtml],
    ['in JSON', (value) => JSON.stringify({ value }).replaceAll('<', '\\u003c')],
    ['streamed', (value) => Readable.from([value.slice(0, 3), value.slice(3)])],
    ['in a header', (value, c) => c.set('Link', `</?q=${encodeURIComponent(value)}>`)],
    ['compressed', (value, c) => c.set('Content-Encoding', 'gzip') ?? gzipSync(value)],
  ])('a value is found %s', async (_, write) => {
    const site = createSite()
    site.page('/', POLICY, (c) => write(c.query.get('utm_term') ?? 'nothing', c))
    await site.get(`/?utm_term=${encodeURIComponent(VALUE)}`)
    await site.event('store')
    const { text, headers, cacheStatus } = await site.get('/?utm_term=other')
    expect(cacheStatus).toMatch(/^hit/)
    expect(text + headers.link).toContain('nothing')
  })

  test.each(['utm_source=a', 'utm_flag', 'utm_source=true'])(
    '%s is found beside its name',
    async (pair) => {
      const site = createSite()
      site.page('/', POLICY, link)
      expect((await site.get(`/?${pair}`)).cacheStatus).toBe('fwd=miss; detail=echo')
    },
  )

  test.each([
    ['of two letters', 'utm_source=fb', (c) => `Welcome from ${c.query.get('utm_source')}`],
    ['with escaped letters', 'utm_source=%65vil', (c) => c.req.url],
    ['of one letter, in JSON', 'utm_id=7', (c) => Object.fromEntries(c.query)],
    ['that was trimmed', 'utm_term=+shoes+', (c) => `<p>${c.query.get('utm_term')?.trim()}</p>`],
    [
      'with a line break, in JSON',
      'utm_term=one%0Atwo',
      (c) => ({ term: c.query.get('utm_term') }),
    ],
  ])('a value %s is found', async (_, pair, write) => {
    const site = createSite()
    site.page('/', POLICY, write)
    expect((await site.get(`/?${pair}`)).detail).toBe('echo')
  })

  test('a language from a cookie that the app parses itself goes to nobody else', async () => {
    const site = createSite({ credentialCookies: 'sid' })
    site.page('/', POLICY, (c) => {
      const isGerman = c.header('cookie') === 'i18next=de'
      c.set('Content-Language', isGerman ? 'de' : 'en')
      return isGerman ? 'Hallo' : 'Hello'
    })
    expect(await site.texts({ cookie: 'i18next=de' }, {})).toEqual(['Hallo', 'Hello'])
  })

  test.each([
    ['a parameter', (request) => request.query.get('id')],
    ['a cookie', (request) => ({ theme: request.cookie('theme') })],
    ['a cookie in the header', (request) => request.header('cookie')?.slice(6)],
  ])('%s that the vary function returns is in the key', async (kind, varyByCustom) => {
    const site = createSite({ credentialCookies: 'sid' })
    site.page('/', { duration: 60, varyByParam: [], varyByCustom }, (c) =>
      kind === 'a parameter' ? c.req.url : c.header('cookie'),
    )
    for (let n = 0; n < 2; n++) await site.get('/?id=shoes', { cookie: 'theme=dark' })
    expect(site.runs).toBe(1)
  })

  test.each([
    [
      'by chance',
      'utm_medium=mobile',
      ({ query, native }) => query.get('id') ?? (native && 'mobile'),
    ],
    ['in part', 'utm_id=mobile-of-ann', ({ query }) => query.get('utm_id')?.slice(0, 6)],
  ])('one that it returns %s is not', async (_, pair, varyByCustom) => {
    const site = createSite()
    site.page('/', { ...POLICY, varyByCustom }, link)
    expect((await site.get(`/?${pair}`)).detail).toBe('echo')
  })

  test('the clean copy keeps a parameter that the vary function returns', async () => {
    const site = createSite()
    const varyByCustom = (request) => request.query.get('id')
    site.page('/', { duration: 60, varyByParam: [], varyByCustom }, link)
    await site.get('/?id=shoes&fbclid=of-ann')
    expect(await site.texts('/?id=shoes&fbclid=of-bob')).toEqual(['<a href="/?id=shoes">'])
  })

  test('a page that does not repeat the value is stored at once', async () => {
    const site = createSite()
    site.page('/', POLICY, () => 'a true email, run 1')
    await site.get('/?utm_source=mail&utm_id=1&utm_term=true', {
      cookie: '_ga=GA1.1.123456789.1700000000',
    })
    expect([(await site.get('/')).cacheStatus, site.runs]).toEqual(['hit; ttl=60', 1])
  })

  test('a repeated cookie is left out of the copy, and the others stay', async () => {
    const site = createSite()
    site.use(
      site.middleware((c) =>
        c.header('cookie').includes('sid=') ? undefined : (c.status(401) ?? 'no'),
      ),
    )
    site.page(
      '/',
      { duration: 60, credentials: 'ignore' },
      (c) => `client ${/_ga=GA1.1.(\d+)/.exec(c.header('cookie'))?.[1]}`,
    )
    const first = await site.get('/', { cookie: '_ga=GA1.1.1234567890; sid=ann-session' })
    expect([first.text, first.headers['cache-control']]).toEqual([
      'client 1234567890',
      'private, no-cache',
    ])
    await site.event('store')
    expect(await site.texts({ cookie: '_ga=GA1.1.9999999999; sid=bob-session' })).toEqual([
      'client undefined',
    ])
  })

  test('a stale page is refreshed without the values of the visitor who found it', async () => {
    const site = createSite()
    site.page('/', { ...POLICY, staleWhileRevalidate: 60 }, (c, run) => `${link(c)} ${run}`)
    await site.get('/')
    site.advance(61)
    await site.get('/?fbclid=of-ann')
    await site.event('store', 2)
    expect(await site.texts('/?fbclid=of-bob')).toEqual(['<a href="/?"> 3'])
  })

  test('a copy that stores nothing is not made again and again', async () => {
    const site = createSite()
    site.page('/', POLICY, (c) => (c.query.has('fbclid') ? link(c) : (c.status(404) ?? 'gone')))
    for (let n = 0; n < 5; n++)
      expect((await site.get(`/?fbclid=click-${n}`)).text).toContain(`click-${n}`)
    expect(site.runs).toBe(6)
  })

  test('an unkeyed field of a form is not repeated to others', async () => {
    const site = createSite()
    const policy = { duration: 60, methods: 'POST', varyByParam: 'q' }
    site.route(
      'POST',
      '/',
      site.bodyParser(),
      site.cached(policy),
      site.handler(
        async (c) =>
          `hello ${c.requestBody?.name ?? (await (c.native.req ?? c.native).formData()).get('name')}`,
      ),
    )
    for (const name of ['Annabel', 'Roberto']) {
      const headers = { 'content-type': 'application/x-www-form-urlencoded' }
      expect(
        (await site.request('/', { method: 'POST', headers, body: `q=1&name=${name}` })).text,
      ).toBe(`hello ${name}`)
    }
  })

  test('a fragment that repeats an unkeyed value is not stored, unless that is its input', async () => {
    const site = createSite()
    let renders = 0
    site.page('/', false, async (c) => {
      const ref = c.query.get('ref')
      const render = () => ++renders && `from ${ref}`
      const open = await c.outputCache.fragment('open', { duration: 60, shared: true }, render)
      return `${open}, ${await c.outputCache.fragment('named', { duration: 60, varyByControl: { ref } }, render)}`
    })
    expect(await site.texts('/?ref=annabel', '/?ref=roberto', '/?ref=annabel')).toEqual(
      ['annabel', 'roberto', 'annabel'].map((ref) => `from ${ref}, from ${ref}`),
    )
    expect(renders).toBe(5)
  })
})

eachFramework(
  (createSite) => {
    test('a cookie that earlier middleware has made the Content-Language is in the key', async () => {
      const site = createSite({ credentialCookies: 'sid' })
      site.use(
        site.middleware((c) => c.set('Content-Language', c.header('cookie')?.slice(4) ?? 'en')),
      )
      site.page('/', POLICY, (c, run) => `${c.res.getHeader('content-language')} ${run}`)
      const german = { cookie: 'lng=de-DE' }
      expect(await site.texts(german, german, {})).toEqual(['de-DE 1', 'de-DE 1', 'en 2'])
    })
  },
  'express',
  'koa',
  'node',
  'fastify',
  'nest',
)
