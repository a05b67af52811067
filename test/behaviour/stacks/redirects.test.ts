import { describe, expect, test } from 'vitest'
import { eachFramework } from '../../support/site.js'

const host = 'site.example'

eachFramework((createSite) => {
  /** Redirects `from` to `to`, and answers any other URL. */
  function redirecting(policy: object, from: string, to: string, status = 301) {
    const site = createSite()
    site.use(
      site.cached({ duration: 60, statuses: [200, status], ...policy }),
      site.handler((c) => {
        c.set('Cache-Control', 'max-age=60')
        if (c.header('host') + (c.req.url as string) !== from) return 'page'
        c.status(status)
        c.set('Location', to)
        return 'moved'
      }),
    )
    const get = (url: string) => {
      const [, name, path] = /^([^/]*)(.*)/.exec(url)!
      return site.get(path!, { host: name })
    }
    return { site, get }
  }

  describe('a redirect that leads to its own key is not stored', () => {
    const tracked = { ignoreParams: 'utm_*' }

    test.each([
      ['an ignored parameter', tracked, '/p?utm_source=mail', '/p', '/p'],
      ['a relative target', tracked, '/a/p?utm_source=mail', 'p#top', '/a/p'],
      ['an absolute target', tracked, '/p?utm_x=1', `http://${host}:80/p`, '/p'],
      ['a parameter that is not listed', { varyByParam: 'id' }, '/p?id=1&x=2', '?id=1', '/p?id=1'],
      ['no parameters in the key', { varyByParam: 'none' }, '/p', '/p?page=1', '/p?page=1'],
      ['parameters in another order', {}, '/p?b=1&a=2', '/p?a=2&b=1', '/p?a=2&b=1'],
      ['an empty query', {}, '/p?', '/p', '/p'],
      ['no duration', { ...tracked, duration: undefined }, '/p?utm_x=1', '/p', '/p'],
    ])('%s', async (_, policy, from, to, next) => {
      const { get } = redirecting(policy, host + from, to)
      expect(await get(host + from)).toMatchObject({ status: 301, detail: 'redirect' })
      expect(await get(host + next)).toMatchObject({ status: 200, text: 'page' })
    })

    test.each([302, 303, 307, 308])('status %i', async (status) => {
      const { get } = redirecting(tracked, `${host}/p?utm_x=1`, '/p', status)
      await get(`${host}/p?utm_x=1`)
      expect((await get(`${host}/p`)).status).toBe(200)
    })

    test('a host that is not in the key', async () => {
      const { get } = redirecting({ varyByHost: false }, `www.${host}/p`, `http://${host}/p`)
      await get(`www.${host}/p`)
      expect((await get(`${host}/p`)).status).toBe(200)
    })

    test('a scheme that only a proxy knows', async () => {
      const site = createSite()
      site.page('/', { duration: 60, statuses: [200, 301] }, (c) => {
        if (c.header('x-forwarded-proto') === 'https') return 'page'
        c.status(301)
        c.set('Location', `https://${host}/`)
        return 'moved'
      })
      const by = (scheme: string) => ({ host, 'x-forwarded-proto': scheme })
      expect(await site.texts(by('http'), by('https'))).toEqual(['moved', 'page'])
    })

    test('and leaves the page to be stored', async () => {
      const { get } = redirecting(tracked, `${host}/p?utm_x=1`, '/p')
      await get(`${host}/p?utm_x=1`)
      await get(`${host}/p`)
      expect((await get(`${host}/p`)).hit).toBe(true)
    })
  })

  test.each(['/q', '/p/', '/p?id=1', `https://${host}/p`, 'http://other.example/p'])(
    'a redirect from /p to %s is stored',
    async (to) => {
      const { get } = redirecting({}, `${host}/p`, to)
      await get(`${host}/p`)
      expect(await get(`${host}/p`)).toMatchObject({ status: 301, hit: true })
    },
  )
})
