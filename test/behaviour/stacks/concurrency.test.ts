import { PassThrough } from 'node:stream'
import { describe, expect, test } from 'vitest'
import { type Exchange, eachFramework, gate, type Site } from '../../support/site.js'
import {
  arrivals,
  atOnce,
  BEFORE_DEFAULT_TIMEOUT,
  PATIENT,
  queue,
  textsOf,
  times,
} from './traffic.js'

const crowd = (count: number) => times(count, () => ({}))

eachFramework((createSite) => {
  test('a thousand requests at once share one render', {
    timeout: 30_000,
  }, async () => {
    const site = createSite()
    const held = gate()
    site.page('/', { duration: 60 }, () => held.wait())
    const replies = await atOnce(site, held, crowd(1000))

    expect(new Set(textsOf(replies))).toEqual(new Set(['run 1']))
    expect(replies.filter((r) => r.cacheStatus === 'fwd=miss; collapsed')).toHaveLength(999)
    expect(site.runs).toBe(1)
  })

  describe('waiters', () => {
    test.each<[string, (c: Exchange) => void, number]>([
      [
        'throws',
        () => {
          throw new Error('first')
        },
        500,
      ],
      ['redirects', (c) => c.status(302), 302],
      ['opts out', (c) => c.outputCache.setNoServerCaching(), 200],
      ['sets a cookie', (c) => c.setCookie('sid', '1'), 200],
    ])('all render at once when the first request %s', async (_name, misbehave, status) => {
      const site = createSite(PATIENT)
      const [first, others] = [gate(), gate()]
      site.page('/', { duration: 60 }, async (c, run) => {
        await (run === 1 ? first : others).wait()
        if (run === 1) misbehave(c)
      })
      const [leader, ...waiters] = await queue(site, first, crowd(4))
      first.open()
      await others.reached(3)
      others.open()

      expect((await leader).status).toBe(status)
      expect(textsOf(await Promise.all(waiters)).sort()).toEqual(['run 2', 'run 3', 'run 4'])
    })

    test('all stop waiting after coalesceTimeout', BEFORE_DEFAULT_TIMEOUT, async () => {
      const site = createSite()
      const [hung, others] = [gate(), gate()]
      site.page('/', { duration: 60, coalesceTimeout: 0.05 }, (_c, run) =>
        run === 1 ? hung.wait() : others.wait().then(() => 'answered'),
      )
      const [, ...waiters] = await queue(site, hung, crowd(4))
      await others.reached(3)
      others.open()

      expect(textsOf(await Promise.all(waiters))).toEqual(times(3, () => 'answered'))
      expect(await site.get('/')).toMatchObject({
        text: 'answered',
        hit: true,
      })
    })

    test("get one new render when the first request's client leaves", async () => {
      const site = createSite(PATIENT)
      const hung = gate()
      site.page('/', { duration: 60 }, (_c, run) => (run === 1 ? hung.wait() : undefined))
      const [leader, ...waiters] = await queue(site, hung, crowd(4))
      leader.abort()

      expect(textsOf(await Promise.all(waiters))).toEqual(times(3, () => 'run 2'))
    })

    test('that have left are passed over when one must take over', async () => {
      const site = createSite(PATIENT)
      const hung = gate()
      site.page('/', { duration: 60 }, (_c, run) => (run === 1 ? hung.wait() : 'answered'))
      const [leader, gone] = await queue(site, hung, crowd(2))
      const staying = site.get('/')
      await arrivals(site, 1)
      gone?.abort()
      await site.finished(1)
      leader.abort()

      expect((await staying).text).toBe('answered')
    })

    test('that have left do not each run the handler when the first one leaves too', async () => {
      const site = createSite()
      const hung = gate()
      site.page('/', { duration: 60 }, () => hung.wait())
      const [leader, ...waiters] = await queue(site, hung, crowd(20))
      for (const waiter of waiters) waiter.abort()
      await site.finished(19)
      leader.abort()
      await site.finished(20)

      expect(site.runs).toBe(1)
    })

    test('do not queue under coalesce: false', async () => {
      const site = createSite()
      const held = gate()
      site.page('/', { duration: 60, coalesce: false }, () => held.wait())

      expect(new Set(textsOf(await atOnce(site, held, crowd(3)))).size).toBe(3)
    })
  })

  describe('nothing is stored', () => {
    test.each(['client', 'source'])('when the %s breaks off half-way', async (who) => {
      const site = createSite(PATIENT)
      const source = new PassThrough()
      site.page('/', { duration: 60 }, (c, run) => {
        // Koa 2 leaves the response open when its body stream fails.
        source.on('error', () => c.res.destroy())
        return run === 1 ? source : undefined
      })
      source.write('half')
      const pending = site.get('/')
      await pending.firstChunk
      if (who === 'client') pending.abort()
      else source.destroy(new Error('broken'))
      await site.finished(1)
      source.end()

      await expect(pending).rejects.toThrow()
      expect((await site.event('refuse')).reason).toBe('incomplete')
      expect(await site.texts('/', '/')).toEqual(['run 2', 'run 2'])
    })

    test('as an empty page when the client leaves before the handler answers', async () => {
      const site = createSite(PATIENT)
      const held = gate()
      site.page('/', { duration: 60 }, () => held.wait().then(() => 'whole'))
      const pending = site.get('/')
      await held.reached()
      pending.abort()
      await site.finished(1)
      held.open()

      expect(await site.texts('/', '/')).toEqual(['whole', 'whole'])
    })

    test('when the body is shorter than its Content-Length', async () => {
      const site = createSite(PATIENT)
      site.page('/', { duration: 60 }, (c, run) => {
        if (run > 1) return undefined
        c.set('Content-Length', '100')
        return new PassThrough().end('half')
      })

      await expect(site.get('/')).rejects.toThrow()
      expect((await site.get('/')).text).toBe('run 2')
    })
  })

  describe.each<[string, (site: Site) => Promise<unknown>]>([
    ['its tag', (site) => site.cache.invalidateTags(['news'])],
    ['a tag that it adds later', (site) => site.cache.invalidateTags(['late'])],
    ['its path', (site) => site.cache.invalidatePath('/')],
    ['the whole cache', (site) => site.cache.clear()],
  ])('a render overtaken by an invalidation of %s', (_name, invalidate) => {
    async function overtaken() {
      const site = createSite(PATIENT)
      const held = gate()
      let content = 'old'
      site.page('/', { duration: 60, tags: ['news'] }, async (c, run) => {
        const read = content
        if (run === 1) await held.wait()
        c.outputCache.tag('late')
        return read
      })
      const first = site.get('/')
      await held.reached()
      content = 'new'
      await invalidate(site)
      return { site, held, first }
    }

    test('is not stored', async () => {
      const { site, held, first } = await overtaken()
      held.open()

      expect((await first).text).toBe('old')
      expect(await site.texts('/', '/')).toEqual(['new', 'new'])
      expect(site.events.refuse.map(({ reason }) => reason)).toEqual(['invalidated'])
      expect(site.runs).toBe(2)
    })

    test('is not given to requests that arrive before it ends', async () => {
      const { site, held, first } = await overtaken()
      const later = times(3, () => site.get('/'))
      await site.arrived(4)
      held.open()
      await first

      expect(textsOf(await Promise.all(later))).toEqual(['new', 'new', 'new'])
      expect((await site.get('/')).text).toBe('new')
    })
  })

  test('an invalidation of another tag leaves a render alone', async () => {
    const site = createSite()
    const held = gate()
    site.page('/', { duration: 60, tags: ['news'] }, () => held.wait())
    const first = site.get('/')
    await held.reached()
    await site.cache.invalidateTags(['sport'])
    held.open()
    await first

    expect(await site.get('/')).toMatchObject({ text: 'run 1', hit: true })
  })

  test('a replaced entry answers to its own tags only', async () => {
    const site = createSite()
    site.page('/', { duration: 60 }, (c, run) => void c.outputCache.tag('news', `edition-${run}`))
    await site.get('/')
    site.advance(61)
    await site.get('/')

    await site.cache.invalidateTags(['edition-1'])
    expect((await site.get('/')).text).toBe('run 2')
    await site.cache.invalidateTags(['news'])
    expect((await site.get('/')).text).toBe('run 3')
  })

  test('a duration beyond the reach of a timer holds to its last second', async () => {
    const site = createSite()
    site.page('/', { duration: '60 days' })
    await site.get('/')
    expect((await site.get('/')).hit).toBe(true)

    site.advance(60 * 86_400 - 1)
    expect((await site.get('/')).cacheStatus).toBe('hit; ttl=1')
    site.advance(1)
    expect((await site.get('/')).text).toBe('run 2')
  })
})
