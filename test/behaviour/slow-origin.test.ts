import { describe, expect, test, vi } from 'vitest'
import { isRefresh } from '../../src/index.js'
import { eachFramework, frameworks, gate, Site } from '../support/site.js'

eachFramework((createSite) => {
  describe('softTimeout', () => {
    async function stalePage(softTimeout, later) {
      const site = createSite()
      site.page('/', { duration: 10, staleIfError: 600, softTimeout }, (c, run) =>
        run > 1 ? later(c, run) : undefined,
      )
      await site.get('/')
      site.advance(11)
      return site
    }

    test('gives the stale page to all who wait for a slow render, which is then stored', async () => {
      const slow = gate()
      const site = await stalePage('20ms', () => slow.wait())
      const replies = await Promise.all([site.get('/'), site.get('/'), site.get('/')])
      expect(replies.map((each) => [each.text, each.cacheStatus])).toEqual(
        Array(3).fill(['run 1', 'hit; ttl=-1']),
      )
      slow.open()
      await site.event('store', 2)
      expect([await site.texts('/'), site.runs]).toEqual([['run 2'], 2])
    })

    test('gives the new page where the render is in time', async () => {
      const site = await stalePage('1m', () => 'new '.repeat(1000))
      expect([(await site.get('/')).text, site.runs]).toEqual(['new '.repeat(1000), 2])
    })

    test('gives the stale page at once where the render fails', async () => {
      const site = await stalePage('1m', (c) => c.status(503))
      expect([await site.texts('/', '/'), site.runs]).toEqual([['run 1', 'run 1'], 2])
    })

    test('does not hide that the page is gone', async () => {
      const site = await stalePage('1m', (c) => c.status(404))
      expect((await site.get('/')).status).toBe(404)
    })

    test('does not bring back a page that was invalidated during the wait', async () => {
      const slow = gate()
      const site = await stalePage('200ms', () => slow.wait())
      const reply = site.get('/')
      await slow.reached()
      await site.cache.invalidatePath('/')
      await slow.reached(2)
      slow.open()
      expect((await reply).text).toBe('run 3')
    })
  })

  test('a failed refresh is followed by a pause that doubles, until one succeeds', async () => {
    const site = createSite()
    let isDown = false
    site.page('/', { duration: 10, staleWhileRevalidate: 600 }, (c) =>
      isDown ? c.status(503) : undefined,
    )
    await site.get('/')
    isDown = true
    site.advance(10)
    for (const [failure, pause] of [1, 2, 4].entries()) {
      await site.get('/')
      await site.event('refuse', failure + 1)
      site.advance(pause - 0.25)
      expect(await site.texts('/', '/', '/')).toEqual(Array(3).fill('run 1'))
      expect(site.runs).toBe(failure + 2)
      site.advance(0.25)
    }
    isDown = false
    await site.get('/')
    await site.event('store', 2)
    site.advance(10)
    await site.get('/')
    await site.event('store', 3)
  })
})

eachFramework((createSite) => {
  test.each([
    ['invalidateTags', (cache, options) => cache.invalidateTags('a', options)],
    ['invalidatePath', (cache, options) => cache.invalidatePath('/', options)],
    ['clear', (cache, options) => cache.clear(options)],
  ])(
    '%s with repeatAfter also ends the page that a lagging replica gave',
    async (_, invalidate) => {
      const site = createSite()
      site.page('/', { duration: 60, tags: 'a' })
      await site.get('/')
      vi.useFakeTimers({ toFake: ['setTimeout'] })
      try {
        await invalidate(site.cache, { repeatAfter: '5s' })
        expect(await site.texts('/', '/')).toEqual(['run 2', 'run 2'])
        vi.advanceTimersByTime(4999)
        expect(await site.texts('/')).toEqual(['run 2'])
        vi.advanceTimersByTime(1)
        expect(await site.texts('/', '/')).toEqual(['run 3', 'run 3'])
      } finally {
        vi.useRealTimers()
      }
      await expect(invalidate(site.cache, { repeatAfter: 'soon' })).rejects.toThrow(/repeatAfter/)
    },
  )

  test('close() makes the repeats that are due later, and their number is bounded', async () => {
    const site = createSite()
    for (let n = 0; n < 10_005; n++) site.cache.invalidateTags(`${n}`, { repeatAfter: '1h' })
    await site.cache.close()
    expect(site.events.invalidate).toHaveLength(10_005 + 10_000 + 1)
    expect(site.events.invalidate.at(-1).all).toBe(true)
  })
}, 'node')

test('repeats past the bound are not put off by those that follow them', async () => {
  const { cache, events } = new Site(frameworks[1])
  const clears = () => events.invalidate.filter(({ all }) => all).length
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  try {
    for (let n = 0; n < 10_000; n++) cache.invalidateTags(`${n}`, { repeatAfter: '1h' })
    for (const expected of [0, 1]) {
      await cache.invalidateTags('more', { repeatAfter: 5 })
      await vi.advanceTimersByTimeAsync(3000)
      expect(clears()).toBe(expected)
    }
    await vi.advanceTimersByTimeAsync(2000)
    expect(clears()).toBe(2)
    await vi.advanceTimersByTimeAsync(60_000)
    expect(clears()).toBe(2)
    for (const repeatAfter of [600, 1]) await cache.invalidateTags('more', { repeatAfter })
    await vi.advanceTimersByTimeAsync(1000)
    expect(clears()).toBe(3)

    await cache.close()
    await cache.invalidateTags('late', { repeatAfter: '1h' })
    expect(vi.getTimerCount()).toBe(0)
  } finally {
    vi.useRealTimers()
  }
})

eachFramework(
  (createSite) => {
    describe('a refresh that middleware before the cache answers', () => {
      async function stalePage(policy, status) {
        const site = Object.assign(createSite(), { refreshes: 0 })
        site.use(
          site.middleware((c) => {
            if (!isRefresh(c.native)) return undefined
            site.refreshes++
            c.status(status)
            return 'turned away'
          }),
        )
        site.page('/', { duration: 10, ...policy })
        await site.get('/')
        site.advance(11)
        return site
      }

      test('is followed by a pause if it failed', async () => {
        const site = await stalePage({ staleIfError: 600, softTimeout: '1m' }, 429)
        expect([await site.texts('/', '/', '/'), site.refreshes]).toEqual([
          Array(3).fill('run 1'),
          1,
        ])
        site.advance(1)
        await site.get('/')
        expect(site.refreshes).toBe(2)
      })

      test('does not make softTimeout give the stale page of a sound origin', async () => {
        const site = await stalePage({ staleIfError: 600, softTimeout: '1m' }, 401)
        const replies = await Promise.all([site.get('/'), site.get('/'), site.get('/')])
        expect(replies.map(({ text }) => text)).toEqual(Array(3).fill('run 2'))
      })
    })
  },
  'express',
  'koa',
)
