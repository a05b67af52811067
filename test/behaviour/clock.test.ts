import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { createDataCache } from '../../src/data/index.js'
import { steadyClock } from '../../src/store/clock.js'
import { eachFramework } from '../support/site.js'

const HOUR = 3_600_000

afterEach(() => {
  vi.useRealTimers()
  vi.restoreAllMocks()
})

/** `setBack` moves the time of day alone, and `pass` the monotonic clock with it. */
function fakeSystem() {
  vi.useFakeTimers({ toFake: ['Date', 'performance'], now: Date.UTC(2030, 0, 1) })
  return {
    setBack: (length: number) => vi.setSystemTime(Date.now() - length),
    pass: (length: number) => vi.advanceTimersByTime(length),
  }
}

describe.each([
  ["the system's clock", undefined],
  ['an injected clock', () => Date.now()],
])('when %s is set back an hour', (_, now) => {
  eachFramework((createSite) => {
    test('a page, a sliding page and a fragment end on time', async () => {
      const site = createSite({ now })
      const { setBack, pass } = fakeSystem()
      site.page('/page', { duration: 1 })
      site.page('/sliding', { duration: 1, sliding: true })
      site.page('/fragment', false, (c, run) =>
        c.outputCache.fragment('box', { duration: 1 }, () => `run ${run}`),
      )
      const texts = () => site.texts('/page', '/sliding', '/fragment')
      await texts()
      setBack(HOUR)
      pass(999)
      expect(await texts()).toEqual(['run 1', 'run 2', 'run 3'])
      pass(1000)
      expect(await texts()).toEqual(['run 5', 'run 6', 'run 7'])
    })

    test('a stale window ends on time', async () => {
      const site = createSite({ now })
      const { setBack, pass } = fakeSystem()
      site.page('/', { duration: 1, staleWhileRevalidate: 5 })
      await site.get('/')
      setBack(HOUR)
      pass(6000)
      expect((await site.get('/')).text).toBe('run 2')
    })

    test("the app's dates are read by the new time of day", async () => {
      const site = createSite({ now })
      const { setBack, pass } = fakeSystem()
      const storedAt = []
      const validate = (_, entry) => storedAt.push(entry.storedAt) && 'valid'
      site.page('/call', { duration: 600, validate }, (c) =>
        c.outputCache.setExpires(Date.now() + 10_000),
      )
      site.page('/header', {}, (c) => c.set('Expires', new Date(Date.now() + 10_000).toUTCString()))
      await site.get('/call?first')
      setBack(HOUR)
      await site.texts('/call', '/header')
      pass(9000)
      expect(await site.texts('/call', '/header')).toEqual(['run 2', 'run 3'])
      expect(storedAt).toEqual([Date.now() - 9000])
      pass(1000)
      expect(await site.texts('/call', '/header')).toEqual(['run 4', 'run 5'])
    })

    test('Age goes on, and Expires is by the new time of day', async () => {
      const site = createSite({ now })
      const { setBack, pass } = fakeSystem()
      site.page('/', { duration: 60 })
      await site.get('/')
      setBack(HOUR)
      pass(10_000)
      const expires = new Date(Date.now() + 50_000).toUTCString()
      expect((await site.get('/')).headers).toMatchObject({ age: '10', expires })
    })
  })

  test('items and locks end on time, and dates are by the new time of day', async () => {
    const { setBack, pass } = fakeSystem()
    const data = createDataCache({ now })
    onTestFinished(() => data.close())
    await data.put('short', 1, { duration: 1 })
    await data.put('locked', 1)
    await data.getAndLock('locked', 1)
    setBack(HOUR)
    const expiresAt = Date.now() + 5000
    await data.put('dated', 1, { expiresAt })
    pass(1000)
    expect(await data.get('short')).toBeUndefined()
    expect(await data.getAndLock('locked', 1)).toMatchObject({ value: 1 })
    expect(await data.getItem('dated')).toMatchObject({ expiresAt })
    pass(4000)
    expect(await data.get('dated')).toBeUndefined()
  })
})

test('a frozen clock stands still, and a step forward is time that has passed', () => {
  const tick = vi.spyOn(performance, 'now').mockReturnValue(0)
  const now = steadyClock(undefined)
  const time = vi.spyOn(Date, 'now').mockReturnValue(5000)
  expect(now()).toBe(5000)
  tick.mockReturnValue(HOUR)
  expect(now()).toBe(5000)
  time.mockReturnValue(HOUR)
  expect(now()).toBe(HOUR)
})

test('a real clock may be set back by less than the time between two readings, and reset', () => {
  const tick = vi.spyOn(performance, 'now').mockReturnValue(0)
  let time = 0
  // A bound function prints as native code, as the real `Date.now` does.
  const now = steadyClock(Object.defineProperty((() => time).bind(null), 'name', { value: 'now' }))
  now()
  tick.mockReturnValue(10_000)
  time = 4000
  expect([now(), now.toWall(10_000)]).toEqual([10_000, 4000])
  time = 10_000
  expect([now(), now.toWall(10_000)]).toEqual([10_000, 10_000])
})
