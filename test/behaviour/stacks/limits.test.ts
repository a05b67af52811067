import { connect } from 'node:net'
import { PassThrough, Readable } from 'node:stream'
import { describe, expect, test } from 'vitest'
import { memoryStore } from '../../../src/index.js'
import { eachFramework, gate } from '../../support/site.js'
import { PATIENT, queue, textsOf, times } from './traffic.js'

eachFramework((createSite) => {
  describe.each([
    ['sent whole', (text: string) => text],
    ['streamed', (text: string) => Readable.from([...text])],
  ])('a body %s', (_name, toBody) => {
    test.each([
      ['at maxBodyBytes is stored', 'é'.repeat(50), []],
      ['a byte past maxBodyBytes is only sent', `${'é'.repeat(50)}a`, ['too-large', 'too-large']],
    ])('%s', async (_title, text, reasons) => {
      const site = createSite({ maxBodyBytes: 100 })
      site.page('/', { duration: 60 }, () => toBody(text))

      expect(await site.texts('/', '/')).toEqual([text, text])
      expect(site.events.refuse.map(({ reason }) => reason)).toEqual(reasons)
      expect(site.runs).toBe(reasons.length || 1)
    })
  })

  test('waiters are let go as soon as a body passes maxBodyBytes', async () => {
    const site = createSite({ ...PATIENT, maxBodyBytes: 10 })
    const held = gate()
    const endless = new PassThrough()
    site.page('/', { duration: 60 }, (_c, run) =>
      run === 1 ? held.wait().then(() => endless) : undefined,
    )
    const [, waiter] = await queue(site, held, [{}, {}])
    held.open()
    endless.write('more than ten bytes')

    expect((await waiter)?.text).toBe('run 2')
  })

  test.each<[string, (long: string) => [string, Record<string, string>]]>([
    ['path', (long) => [`/${long}`, {}]],
    ['query', (long) => [`/?q=${long}`, {}]],
    ['header', (long) => ['/', { 'x-lang': long }]],
  ])('a %s past the key length is served uncached', async (_name, request) => {
    const site = createSite({ limits: { keyLength: 500 } })
    site.use(site.cached({ duration: 60, varyByHeader: 'x-lang' }), site.handler())
    const long = request('a'.repeat(501))
    await site.get(...long)

    expect(await site.get(...long)).toMatchObject({
      text: 'run 2',
      detail: 'key-length',
    })
    await site.get(...request('short'))
    expect((await site.get(...request('short'))).hit).toBe(true)
  })

  describe('variants of one URL', () => {
    const languages = (...names: string[]) => names.map((name) => ({ 'x-lang': name }))

    async function fullSite() {
      const site = createSite({ limits: { variants: 2 } })
      site.page('/', { duration: 60, varyByHeader: 'x-lang', tags: ['news'] })
      await site.texts(...languages('en', 'fr'))
      return site
    }

    test('past the limit are served uncached, and the others stay', async () => {
      const site = await fullSite()
      const texts = await site.texts(...languages('de', 'de', 'en', 'fr'))

      expect(texts).toEqual(['run 3', 'run 4', 'run 1', 'run 2'])
      expect(site.cache.stats().reasons.variants).toBe(2)
    })

    test('make room when they expire', async () => {
      const site = await fullSite()
      site.advance(61)

      expect(await site.texts(...languages('de', 'de'))).toEqual(['run 3', 'run 3'])
    })

    test('make room when the cache is cleared', async () => {
      const site = await fullSite()
      await site.cache.clear()

      expect(await site.texts(...languages('de', 'de'))).toEqual(['run 3', 'run 3'])
    })

    test('can be replaced at the limit', async () => {
      const site = await fullSite()
      await site.cache.invalidateTags(['news'])

      expect(await site.texts(...languages('en', 'en'))).toEqual(['run 3', 'run 3'])
    })

    test('do not include other queries', async () => {
      const site = await fullSite()
      const urls = times(4, (id) => `/?id=${id}`)

      expect(await site.texts(...urls)).toEqual(await site.texts(...urls))
    })
  })

  test('a page with too many tags is served uncached, counting each tag once', async () => {
    const site = createSite({ limits: { tags: 3 } })
    site.page('/', { duration: 60, tags: ['a', 'b'] }, (c) => {
      c.outputCache.tag(...c.query.getAll('tag'))
    })
    const [at, past] = ['/?tag=a&tag=c', '/?tag=c&tag=d']

    expect(await site.texts(at, at, past)).toEqual(['run 1', 'run 1', 'run 2'])
    expect(await site.get(past)).toMatchObject({
      text: 'run 3',
      detail: 'tags',
    })
  })

  test('requests past the limit on waiters render for themselves', async () => {
    const site = createSite({ limits: { waiters: 2 } })
    const held = gate()
    site.page('/', { duration: 60 }, (_c, run) => (run === 1 ? held.wait() : undefined))
    const pending = await queue(site, held, [{}, {}, {}])

    expect(await site.get('/')).toMatchObject({
      text: 'run 2',
      detail: 'waiters',
    })
    held.open()
    expect(textsOf(await Promise.all(pending))).toEqual(times(3, () => 'run 1'))
  })

  test.each(['ends', 'is aborted'])(
    'bytes being captured are bounded, and free again once a response %s',
    async (how) => {
      const site = createSite({ ...PATIENT, limits: { captureBytes: 1000 } })
      const slow = new PassThrough()
      const text = 'a'.repeat(600)
      site.page('/slow', { duration: 60 }, () => slow)
      site.page('/', { duration: 60 }, () => Readable.from([text]))
      slow.write(text)
      const pending = site.get('/slow')
      await pending.firstChunk

      expect((await site.get('/')).text).toBe(text)
      expect((await site.event('refuse')).reason).toBe('capture-bytes')
      if (how === 'ends') slow.end()
      else pending.abort()
      await site.finished(2)
      await site.get('/')
      expect(await site.get('/')).toMatchObject({ text, hit: true })
    },
  )

  test('a page larger than the store is served uncached', async () => {
    const site = createSite({ layers: [memoryStore({ maxBytes: 20_000 })] })
    const body = Buffer.alloc(30_000)
    site.page('/', { duration: 60 }, () => body)

    expect((await site.get('/')).raw.length).toBe(body.length)
    expect((await site.event('refuse')).reason).toBe('store-full')
    expect(site.cache.stats().bytes).toBeLessThanOrEqual(20_000)
  })

  test('the default limits leave room for a long URL with many tags', async () => {
    const site = createSite()
    site.page('/', {
      duration: 60,
      tags: times(1000, (id) => `product-${id}`),
    })
    const url = `/?q=${'a'.repeat(8000)}`

    expect(await site.texts(url, url)).toEqual(['run 1', 'run 1'])
  })

  describe('the capture budget', () => {
    const kilobytes = (count: number) => Buffer.alloc(count * 1000)

    test('is not held by a body that has passed maxBodyBytes and goes on', async () => {
      const site = createSite({ maxBodyBytes: 10_000, limits: { captureBytes: 12_000 } })
      const download = new PassThrough()
      site.page('/download', { duration: 60 }, () => download)
      site.page('/', { duration: 60 }, () => kilobytes(9))
      download.write(kilobytes(9))
      await site.get('/download').firstChunk
      expect((await site.get('/?during')).detail).toBe('capture-bytes')
      download.write(kilobytes(2))
      expect((await site.event('refuse', 2)).reason).toBe('too-large')
      await site.get('/')

      expect((await site.get('/')).hit).toBe(true)
    })

    test('is freed when a socket with pipelined requests is dropped', async () => {
      const site = createSite({ limits: { captureBytes: 12_000 } })
      site.route('GET', '/slow', site.handler(gate().wait))
      site.page('/queued', { duration: 60 }, () => {
        const body = new PassThrough()
        body.write(kilobytes(5))
        return body
      })
      site.page('/', { duration: 60 }, () => kilobytes(9))
      const socket = connect(await site.listen(), '127.0.0.1')
      const paths = ['/slow', '/queued?1', '/queued?2']
      socket.write(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: site\r\n\r\n`).join(''))
      await site.arrived(3)
      expect((await site.get('/?during')).detail).toBe('capture-bytes')
      socket.destroy()
      await site.event('refuse', 3)
      await site.get('/')

      expect((await site.get('/')).hit).toBe(true)
    })
  })
})
