import { gzipSync } from 'node:zlib'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { Encoder } from '../../../src/output/write/encoder.js'
import { eachFramework, gate, type Handler } from '../../support/site.js'
import { neighbours, sides, stack } from './neighbours.js'
import { article, atOnce, orders } from './traffic.js'

const codings = ['gzip', 'br', 'identity']
const accepting = (coding: string) => ({ 'accept-encoding': coding })
const gzip = accepting('gzip')

eachFramework((createSite, framework) => {
  const { compression } = neighbours(framework)

  async function warmSite(handler: Handler = () => article, policy = {}) {
    const site = createSite()
    site.page('/', { duration: 60, ...policy }, handler)
    await site.get('/')
    await site.event('store')
    return site
  }

  describe.each(sides)('with compression %s the cache', (side) => {
    test.each([true, false])(
      'all clients decode in every order, compress: %s',
      async (compress) => {
        const site = createSite()
        stack(site, side, compression(), { duration: 60, compress })
        site.use(site.handler(() => article))
        for (const [index, order] of orders(codings).entries()) {
          const strongTags = new Map<string, string>()
          for (const [turn, coding] of [...order, ...order].entries()) {
            const { text, headers, vary, hit } = await site.get(`/${index}`, accepting(coding))
            const { etag = 'W/', 'content-encoding': sent = 'identity' } = headers
            expect(text).toBe(article)
            expect([coding, 'identity']).toContain(sent)
            expect(vary).toContain('accept-encoding')
            if (turn >= 3) expect({ hit, sent }).toEqual({ hit: true, sent: coding })
            if (etag.startsWith('W/')) continue
            expect(strongTags.get(etag) ?? sent).toBe(sent)
            strongTags.set(etag, sent)
          }
        }
        if (side === 'outside') expect(site.runs).toBe(6)
      },
    )

    test('clients that ask at once each get a coding they accept', async () => {
      const site = createSite()
      const held = gate()
      stack(site, side, compression())
      site.use(site.handler(() => held.wait().then(() => article)))
      const replies = await atOnce(site, held, codings.map(accepting))

      for (const [index, { text, headers }] of replies.entries()) {
        expect(text).toBe(article)
        expect([codings[index], undefined]).toContain(headers['content-encoding'])
      }
    })

    test('the ETag of an encoded response earns a 304', async () => {
      const site = createSite()
      stack(site, side, compression())
      site.use(site.handler(() => article))
      await site.get('/', gzip)
      const { etag = '' } = (await site.get('/', gzip)).headers

      expect(await site.get('/', { ...gzip, 'if-none-match': etag })).toMatchObject({
        status: 304,
        text: '',
      })
    })
  })

  test('a range is not compressed by middleware outside the cache', async () => {
    const site = createSite()
    stack(site, 'outside', compression())
    site.use(site.handler(() => article))
    await site.get('/')
    const { status, text, headers } = await site.get('/', {
      ...gzip,
      range: 'bytes=0-1999',
    })

    // The whole page is a right answer too. A slice that was encoded after it was cut is not.
    expect({
      text,
      coding: status === 206 ? headers['content-encoding'] : undefined,
    }).toEqual({
      text: status === 206 ? article.slice(0, 2000) : article,
      coding: undefined,
    })
  })

  describe('stored encodings', () => {
    test.each([
      ['gzip', 'gzip'],
      ['GZIP', 'gzip'],
      ['br', 'br'],
      ['gzip, deflate, br', 'br'],
      ['br;q=0.5, gzip;q=0.8', 'gzip'],
      ['br;q=0, *', 'gzip'],
      ['gzip;q=0, br;q=0', undefined],
      ['gzip;q=0.1, identity', undefined],
      ['deflate', undefined],
      ['', undefined],
    ])('answer Accept-Encoding: %j with %s', async (accepted, coding) => {
      const reply = await (await warmSite()).get('/', accepting(accepted))

      expect(reply).toMatchObject({
        hit: true,
        text: article,
        vary: ['accept-encoding'],
      })
      expect(reply.headers['content-encoding']).toBe(coding)
      expect(reply.headers['content-length']).toBe(String(reply.raw.length))
    })

    test('are ready for the first hit, and announced by the miss', async () => {
      const site = createSite()
      site.page('/', { duration: 60 }, () => article)

      expect((await site.get('/')).vary).toEqual(['accept-encoding'])
      expect((await site.get('/', gzip)).headers['content-encoding']).toBe('gzip')
    })

    test("carry the weak form of the handler's ETag", async () => {
      const site = await warmSite((c) => {
        c.set('ETag', '"v1"')
        return article
      })

      expect((await site.get('/')).headers.etag).toBe('"v1"')
      expect((await site.get('/', gzip)).headers.etag).toBe('W/"v1"')
    })

    test('give a HEAD the length of the form that a GET would get', async () => {
      const site = await warmSite()
      const { raw } = await site.get('/', gzip)

      expect((await site.request('/', { method: 'HEAD', headers: gzip })).headers).toMatchObject({
        'content-encoding': 'gzip',
        'content-length': String(raw.length),
      })
    })

    test('count toward the bytes held, once', async () => {
      const [plain, site] = [await warmSite(undefined, { compress: false }), await warmSite()]
      const before = site.cache.stats().bytes ?? 0
      const forms = [await site.get('/', gzip), await site.get('/', accepting('br'))]
      const formBytes = forms.reduce((sum, { raw }) => sum + raw.length, 0)

      expect(site.events.store[0]?.bytes).toBe(article.length + formBytes)
      expect(before - (plain.cache.stats().bytes ?? 0)).toBeGreaterThanOrEqual(formBytes)
      expect(site.cache.stats().bytes).toBe(before)
    })

    test.each<[string, Record<string, string>, string, object]>([
      ['compress: false', {}, article, { compress: false }],
      ['a body under 1 KiB', {}, 'a'.repeat(1023), {}],
      ['an image', { 'Content-Type': 'image/png' }, article, {}],
      ['no-transform', { 'Cache-Control': 'max-age=60, no-transform' }, article, {}],
    ])('are not made for %s', async (_name, headers, body, policy) => {
      const site = await warmSite((c) => {
        for (const [name, value] of Object.entries(headers)) c.set(name, value)
        return body
      }, policy)

      expect(await site.get('/', gzip)).toMatchObject({
        hit: true,
        raw: Buffer.from(body),
        vary: [],
      })
    })

    test('are made for a body of exactly 1 KiB', async () => {
      const site = await warmSite(() => 'a'.repeat(1024))

      expect((await site.get('/', gzip)).headers['content-encoding']).toBe('gzip')
    })
  })

  test('a body that the handler encoded goes only to clients that accept it', async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, (c) => {
      c.set('Content-Type', 'text/html')
      if (c.header('accept-encoding') !== 'gzip') return article
      c.set('Content-Encoding', 'gzip')
      return gzipSync(article)
    })

    expect(await site.texts(gzip, gzip)).toEqual([article, article])
    expect(site.runs).toBe(1)
    expect((await site.get('/')).raw.toString()).toBe(article)
  })

  describe('while many bodies wait to be encoded', () => {
    async function backloggedSite() {
      const encoding = gate()
      const done = gate()
      const { encodingsOf } = Encoder.prototype
      const backlog = vi.spyOn(Encoder.prototype, 'isBacklogged', 'get').mockReturnValue(true)
      const spy = vi.spyOn(Encoder.prototype, 'encodingsOf')
      onTestFinished(() => void [spy.mockRestore(), backlog.mockRestore()])
      spy.mockImplementationOnce(async function (this: Encoder, body) {
        await encoding.wait()
        const forms = await encodingsOf.call(this, body)
        setImmediate(() => done.wait())
        return forms
      })
      const site = await warmSite((_c, run) => `${article} ${run}`)
      backlog.mockReturnValue(false)
      const finish = () => {
        encoding.open()
        return done.reached()
      }
      return { site, finish }
    }

    test('a page is served at once, and gets its encoded forms later', async () => {
      const { site, finish } = await backloggedSite()
      const plain = await site.get('/', gzip)
      await finish()
      const encoded = await site.get('/', gzip)

      for (const reply of [plain, encoded])
        expect(reply).toMatchObject({ hit: true, text: `${article} 1` })
      expect([plain, encoded].map(({ headers }) => headers['content-encoding'])).toEqual([
        undefined,
        'gzip',
      ])
    })

    test.each([false, true])('the forms bring no old page back, replaced: %s', async (replaced) => {
      const { site, finish } = await backloggedSite()
      await site.cache.invalidatePath('/')
      if (replaced) await site.get('/').then(() => site.event('store', 2))
      await finish()

      expect(await site.get('/', gzip)).toMatchObject({ hit: replaced, text: `${article} 2` })
    })
  })

  test('a miss is answered before its encoded forms are made', async () => {
    const encoding = gate()
    const { encodingsOf } = Encoder.prototype
    const spy = vi.spyOn(Encoder.prototype, 'encodingsOf')
    onTestFinished(() => spy.mockRestore())
    spy.mockImplementation(async function (this: Encoder, body) {
      await encoding.wait()
      return encodingsOf.call(this, body)
    })
    const site = createSite()
    site.page('/', { duration: 60 }, () => article)

    expect((await site.get('/', gzip)).text).toBe(article)
    await encoding.reached()
    encoding.open()
    expect(await site.get('/', gzip)).toMatchObject({
      text: article,
      hit: true,
      headers: { 'content-encoding': 'gzip' },
    })
  })
})
