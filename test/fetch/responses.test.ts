/** What only a Fetch handler meets on the way out. The shared suite has the rest. */
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { fetchCache, outputCacheOf } from '../../adapters/fetch.js'
import { ask, bytes, cachedWith, feed, statusOf } from './support.js'

const minute = { duration: 60 }

function useFakeTimeouts(): void {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
}

test('a hit has the status text, and each cookie of a miss has its line', async () => {
  const app = cachedWith(minute, ({ url }) => {
    const cookies = url.endsWith('/in') ? ['a=1; Expires=Thu, 01 Jan 2099', 'b=2'] : []
    return new Response('page', {
      statusText: 'Fine',
      headers: cookies.map((c) => ['set-cookie', c]),
    })
  })
  await app.text()
  const hit = await app.handle(ask())
  expect([statusOf(hit), hit.statusText]).toEqual(['hit; ttl=60', 'Fine'])
  expect((await app.handle(ask({}, '/in'))).headers.getSetCookie()).toHaveLength(2)
})

test('a hit states its length only for HEAD, and a reader cannot change the stored bytes', async () => {
  const app = cachedWith(minute)
  for (const _ of ['miss', 'hit']) {
    const { headers, body } = await app.handle(ask())
    expect(headers.has('content-length')).toBe(false)
    for await (const chunk of body) chunk.fill(0)
  }
  const head = await app.handle(ask({ method: 'HEAD' }))
  expect([head.body, head.headers.get('content-length')]).toEqual([null, '5'])
  expect(await app.text()).toBe('run 1')
})

test('a throw goes on to the caller, or a stale page stands in', async () => {
  const error = new Error('down')
  const app = cachedWith({ duration: 1, staleIfError: 10 }, () =>
    app.runs > 1 ? Promise.reject(error) : undefined,
  )
  await app.text()
  app.now += 2000
  expect(await app.text()).toBe('run 1')
  app.now += 20_000
  await expect(app.text()).rejects.toBe(error)
  expect(app.cache.stats()).toMatchObject({ misses: 2, staleHits: 1, errors: 1 })
})

describe('a pass', () => {
  test("returns the handler's own Response, unread", async () => {
    const own = new Response('page')
    const response = await cachedWith(false, () => own).handle(ask())
    expect(response).toBe(own)
    expect([own.body!.locked, statusOf(own)]).toEqual([false, 'fwd=bypass; detail=disabled'])
  })

  test.each([
    ['immutable', Response.redirect('http://site.example/next')],
    ['returned many times', new Response(null, { status: 302 })],
  ])('leaves a Response that is %s as it was', async (_, own) => {
    const app = cachedWith(false, () => own)
    await app.handle(ask())
    const response = await app.handle(ask())
    expect([response.status, statusOf(response)]).toEqual([302, 'fwd=bypass; detail=disabled'])
    expect(statusOf(own)).toBeUndefined()
  })

  test('copies a Response from fetch(), whose headers are immutable', async () => {
    const response = await cachedWith(false, () => fetch('data:,page')).handle(ask())
    expect([await response.text(), statusOf(response)]).toEqual([
      'page',
      'fwd=bypass; detail=disabled',
    ])
  })
})

test('a network error is returned as it is, and holds nobody up', async () => {
  const own = Response.error()
  const app = cachedWith({ ...minute, coalesceTimeout: '1h' }, () => own)
  for (const response of await Promise.all([app.handle(ask()), app.handle(ask())]))
    expect(response).toBe(own)
})

test('placeholders from both sides of an inner cache are filled', async () => {
  const hole = (request: Request) => outputCacheOf(request).substitute('name')
  const substitutions = { name: async (request: any) => request.header('x-name') }
  const app = cachedWith(minute, (request) => new Response(hole(request)), { substitutions })
  const frame = async (request: Request) =>
    new Response(`${await app.text(request)}+${hole(request)}`)
  const outer = fetchCache(app.cache, frame, false)
  for (const name of ['Ann', 'Bob'])
    expect(await (await outer(ask({ headers: { 'x-name': name } }))).text()).toBe(`${name}+${name}`)
  expect(app.runs).toBe(1)
})

describe('a stream', () => {
  function streaming(headers = {}, options = {}) {
    const source = feed()
    const first = () => (app.runs === 1 ? new Response(source.stream, { headers }) : undefined)
    const app = cachedWith(minute, first, options)
    source.controller.enqueue(bytes('one '))
    return { app, source }
  }

  test('that is over at once counts as whole', async () => {
    const { app, source } = streaming()
    source.controller.enqueue(bytes('two'))
    source.controller.close()
    const response = await app.handle(ask({ headers: { range: 'bytes=2-4' } }))
    expect([await response.text(), response.headers.has('etag')]).toEqual(['e t', true])
  })

  test('that is always ready and never ends is passed on', async () => {
    const endless = new ReadableStream({ pull: (controller) => controller.enqueue(bytes('ab')) })
    const app = cachedWith(minute, () => new Response(endless), { maxBodyBytes: 100 })
    const reader = (await app.handle(ask())).body.getReader()
    for (let count = 0; count < 200; count++) expect((await reader.read()).value).toHaveLength(2)
    expect(app.cache.stats().reasons).toEqual({ 'too-large': 1 })
  })

  test('that fails breaks the body off with its error, and is not stored', async () => {
    const { app, source } = streaming()
    const response = await app.handle(ask())
    source.controller.error(new Error('broken'))
    await expect(response.text()).rejects.toThrow('broken')
    expect(await app.text()).toBe('run 2')
  })

  test('is cancelled with the response, and rendered anew for the store', async () => {
    const { app, source } = streaming()
    await (await app.handle(ask())).body.cancel()
    await app.next('store')
    expect([source.isCancelled, await app.text()]).toEqual([true, 'run 2'])
  })

  test('is cancelled for a HEAD', async () => {
    const { app, source } = streaming()
    expect((await app.handle(ask({ method: 'HEAD' }))).body).toBeNull()
    expect(source.isCancelled).toBe(true)
  })

  describe('whose client has had a 304', () => {
    const headers = { 'if-none-match': '"a"' }

    test('is still stored', async () => {
      const { app, source } = streaming({ etag: '"a"' })
      expect((await app.handle(ask({ headers }))).status).toBe(304)
      source.controller.enqueue(bytes('two'))
      source.controller.close()
      expect(await app.text()).toBe('one two')
    })

    test('is not stored if it ends on the signal', async () => {
      const { app, source } = streaming({ etag: '"a"' })
      const left = new AbortController()
      await app.handle(ask({ headers, signal: left.signal }))
      left.abort()
      source.controller.close()
      expect(await app.text()).toBe('run 2')
    })

    test('is given up after a minute', async () => {
      useFakeTimeouts()
      const { app, source } = streaming({ etag: '"a"' })
      await app.handle(ask({ headers }))
      vi.advanceTimersByTime(60_000)
      expect([source.isCancelled, await app.text()]).toEqual([true, 'run 2'])
    })
  })

  test('that nobody reads gives its part of captureBytes back after a minute', async () => {
    useFakeTimeouts()
    const { app, source } = streaming({}, { limits: { captureBytes: 100 } })
    const dropped = await app.handle(ask())
    source.controller.enqueue(bytes('x'.repeat(94)))
    source.controller.close()
    await app.next('store')
    expect(statusOf(await app.handle(ask({}, '/a')))).toBe('fwd=miss; detail=capture-bytes')
    vi.advanceTimersByTime(60_000)
    expect(statusOf(await app.handle(ask({}, '/b')))).toBe('fwd=miss')
    await expect(dropped.text()).rejects.toThrow('not read')
  })
})
