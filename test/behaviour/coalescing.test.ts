import { PassThrough } from 'node:stream'
import { expect, test } from 'vitest'
import { type Exchange, eachFramework, gate, type Handler } from '../support/site.js'
import { BEFORE_DEFAULT_TIMEOUT, PATIENT } from './stacks/traffic.js'

const textsOf = async (replies: Promise<{ text: string }>[]) =>
  (await Promise.all(replies)).map((reply) => reply.text)

eachFramework((createSite, { family }) => {
  /** One request that is held in the handler, and three more that came after it. */
  async function rush(policy: object, handler?: Handler) {
    const site = createSite()
    const slow = gate()
    site.page('/', { duration: 60, ...PATIENT.defaults, ...policy }, async (c, run) => {
      if (run === 1) await slow.wait()
      return handler?.(c, run)
    })
    const first = site.get('/')
    await slow.reached()
    const others = [site.get('/'), site.get('/'), site.get('/')]
    await site.arrived(4)
    return { site, slow, first, others }
  }

  test('concurrent misses share one render', async () => {
    const { site, slow, first, others } = await rush({})
    slow.open()
    expect(await first).toMatchObject({ text: 'run 1', cacheStatus: 'fwd=miss' })
    for (const reply of await Promise.all(others)) {
      expect(reply).toMatchObject({ text: 'run 1', cacheStatus: 'fwd=miss; collapsed' })
    }
    expect(site.cache.stats()).toMatchObject({ misses: 1, collapsed: 3, stores: 1 })
    expect(site.events.hit.map((event) => event.collapsed)).toEqual([true, true, true])
  })

  test('coalesce: false lets each request render', async () => {
    const site = createSite()
    const slow = gate()
    site.page('/', { duration: 60, coalesce: false }, slow.wait)
    const replies = [site.get('/'), site.get('/'), site.get('/')]
    await site.arrived(3)
    expect(site.runs).toBe(3)
    slow.open()
    expect((await textsOf(replies)).sort()).toEqual(['run 1', 'run 2', 'run 3'])
  })

  test(
    'coalesceTimeout ends the wait for a render that hangs',
    BEFORE_DEFAULT_TIMEOUT,
    async () => {
      const { slow, first, others } = await rush({ coalesceTimeout: 0.05 })
      for (const reply of await Promise.all(others)) {
        expect(reply).toMatchObject({ status: 200, text: expect.stringMatching(/^run [234]$/) })
      }
      slow.open()
      expect((await first).text).toBe('run 1')
    },
  )

  test('another variant and a credential do not wait', async () => {
    const { site, slow, others } = await rush({})
    expect(await site.texts('/?other', { cookie: 'sid=1' })).toEqual(['run 2', 'run 3'])
    slow.open()
    expect(await textsOf(others)).toEqual(['run 1', 'run 1', 'run 1'])
  })

  test.each([
    ['sets a cookie', (c: Exchange) => c.setCookie('sid', '1')],
    ['is private', (c: Exchange) => c.set('Cache-Control', 'private')],
    ['finds a user', (c: Exchange) => c.setUser({ id: 1 })],
    ['is an error', (c: Exchange) => c.status(500)],
    ['calls setNoStore', (c: Exchange) => void c.outputCache.setNoStore()],
  ])('when the first response %s, all waiters render at once', async (_, refuse) => {
    const together = gate()
    const { slow, others } = await rush({}, (c, run) => (run === 1 ? refuse(c) : together.wait()))
    slow.open()
    await together.reached(3)
    together.open()
    expect((await textsOf(others)).sort()).toEqual(['run 2', 'run 3', 'run 4'])
  })

  test('one waiter takes over when the first client leaves', async () => {
    const { first, others } = await rush({})
    first.abort()
    expect(await textsOf(others)).toEqual(['run 2', 'run 2', 'run 2'])
  })

  test('one waiter takes over when the render is invalidated', async () => {
    const { site, slow, others } = await rush({ tags: 'news' })
    await site.cache.invalidateTags(['news'])
    slow.open()
    expect(await textsOf(others)).toEqual(['run 2', 'run 2', 'run 2'])
  })

  test('a waiter that leaves disturbs nobody', async () => {
    const { site, slow, first, others } = await rush({})
    others.shift()?.abort()
    await site.finished(1)
    slow.open()
    expect(await textsOf([first, ...others])).toEqual(['run 1', 'run 1', 'run 1'])
    expect(site.errors).toEqual([])
  })

  test('a waiter gets its own 304', async () => {
    const { site, slow } = await rush({}, (c) => c.set('ETag', '"v1"'))
    const conditional = site.get('/', { 'if-none-match': '"v1"' })
    await site.arrived(5)
    slow.open()
    expect(await conditional).toMatchObject({ status: 304, cacheStatus: 'fwd=miss; collapsed' })
  })

  test('a waiter is not given a page that turns out to be another variant', async () => {
    const { site, slow } = await rush({}, (c) => {
      c.set('Vary', 'X-Lang')
      return c.header('x-lang') ?? 'none'
    })
    const french = site.get('/', { 'x-lang': 'fr' })
    await site.arrived(5)
    slow.open()
    expect((await french).text).toBe('fr')
  })

  test('nested policies share one render too', async () => {
    const site = createSite(PATIENT)
    const slow = gate()
    site.use(site.cached({ duration: 60 }))
    site.page('/', { duration: 10 }, slow.wait)
    const replies = [site.get('/'), site.get('/'), site.get('/')]
    await site.arrived(3)
    slow.open()
    expect(await textsOf(replies)).toEqual(['run 1', 'run 1', 'run 1'])
  })

  test('close lets waiters go', async () => {
    const { site, others } = await rush({})
    await site.cache.close()
    for (const reply of await Promise.all(others)) expect(reply.status).toBe(200)
  })

  test('data that a waiting request loaded before an invalidation is not stored', async () => {
    const site = createSite(PATIENT)
    const slow = gate()
    const loaded = new WeakMap<object, string>()
    let content = 'old'
    site.use(site.middleware((c) => void loaded.set(c.req, content)))
    site.page('/', { duration: 60, tags: ['news'] }, async (c) => {
      await slow.wait()
      return loaded.get(c.req)
    })
    const first = site.get('/')
    await slow.reached()
    const waiters = [site.get('/'), site.get('/')]
    await site.arrived(3)
    content = 'new'
    await site.cache.invalidateTags(['news'])
    slow.open()

    expect(await textsOf([first, ...waiters])).toEqual(['old', 'new', 'new'])
    expect(await site.get('/')).toMatchObject({ text: 'new', hit: true })
    expect(site.runs).toBe(2)
  })

  test('requests wait again for a page that was not shareable before an invalidation', async () => {
    const site = createSite()
    const slow = gate()
    site.page('/', { duration: 60 }, (c, run) => (run === 1 ? c.status(404) : slow.wait()))
    await site.get('/')
    await site.cache.invalidatePath('/')
    const replies = [site.get('/'), site.get('/'), site.get('/')]
    await site.arrived(4)
    slow.open()

    expect(await textsOf(replies)).toEqual(['run 2', 'run 2', 'run 2'])
  })

  test.each([
    ['ask for', { accept: 'text/event-stream' }, undefined],
    ['are given', {}, 'text/event-stream'],
  ])(
    'clients that %s an event stream do not queue for its first event',
    async (_, headers, type) => {
      const site = createSite()
      const subscribed = gate()
      site.page('/', { duration: 60, coalesceTimeout: '1h' }, async (c) => {
        if (!type) return subscribed.wait()
        subscribed.wait()
        if (family === 'express' || family === 'node' || family === 'nest') {
          c.res.writeHead(200, { 'Content-Type': type })
        } else c.set('Content-Type', type)
        return new PassThrough()
      })
      for (let client = 0; client < 3; client++) site.get('/', headers)
      await subscribed.reached(3)

      expect(site.runs).toBe(3)
    },
  )
})
