import { expect, test } from 'vitest'
import { varnish } from '../../src/cdn/index.js'
import { send } from '../support/client.js'
import { until } from '../support/redis.js'
import { freePort } from '../support/redis-process.js'
import { frameworks, Site } from '../support/site.js'
import { startVarnish } from '../support/varnish.js'

test('a site behind Varnish, on the VCL of the docs', { timeout: 60_000 }, async () => {
  const port = await freePort()
  const site = new Site(frameworks[1]!, {
    cdn: varnish({ url: `http://127.0.0.1:${port}` }),
    defaults: { duration: 60, location: 'server', cdnDuration: '1d' },
  })
  let version = 1
  let arrivals = 0
  site.use(site.middleware(() => void arrivals++))
  site.page(
    '/news',
    { tags: ['Größe, XL'] },
    (c) => `${c.header('cookie')?.match(/sid=(\w+)/)?.[1] ?? 'news'} ${version}`,
  )
  site.page('/language', { varyByHeader: 'accept-language' }, (c) => c.header('accept-language'))
  site.page(
    '/theme',
    { varyByCookie: 'theme', location: 'any' },
    (c) => c.header('cookie') ?? 'plain',
  )
  site.page('/checked', { validate: () => 'valid', location: 'any' })
  site.page('/brief', { duration: '1h', cdnDuration: 100 })
  await startVarnish(port, await site.listen())
  const get = (path: string, headers = {}) => send(Promise.resolve(port), path, { headers })
  /** The page, and whether it came without a request to the server. */
  const ask = async (path: string, headers = {}) => {
    const before = arrivals
    return [(await get(path, headers)).text, arrivals === before ? 'edge' : 'server']
  }
  const becomes = (text: string) => until(async () => (await get('/news')).text === text)

  expect(await ask('/news')).toEqual(['news 1', 'server'])
  expect(await ask('/news', { cookie: '_ga=GA1.1.5' })).toEqual(['news 1', 'edge'])
  const { headers } = await get('/news')
  expect([headers['cache-control'], headers.xkey, headers['surrogate-control']]).toEqual([
    'no-cache',
    undefined,
    undefined,
  ])

  expect(await ask('/news', { cookie: '_ga=1; sid=ann' })).toEqual(['ann 1', 'server'])
  expect(await ask('/news', { authorization: 'Bearer a' })).toEqual(['news 1', 'server'])
  expect(await ask('/news')).toEqual(['news 1', 'edge'])

  // The server's own copy has expired by the first of these.
  site.advance(120)
  for (const invalidate of [
    () => site.cache.invalidateTags(['Größe, XL']),
    () => site.cache.invalidatePath('/News/'),
    () => site.cache.invalidateTags(['Größe, XL'], { soft: true }),
    () => site.cache.clear(),
  ]) {
    version++
    await invalidate()
    await becomes(`news ${version}`)
    expect(await ask('/news')).toEqual([`news ${version}`, 'edge'])
  }

  for (const from of ['server', 'edge'])
    for (const language of ['de', 'en'])
      expect(await ask('/language', { 'accept-language': language })).toEqual([language, from])
  for (const path of ['/theme', '/theme', '/checked', '/checked'])
    expect((await ask(path))[1]).toBe('server')

  // Varnish takes `Age` off once: with 40 of 100 seconds left, it still keeps the page.
  await site.get('/brief', { host: `127.0.0.1:${port}` })
  site.advance(60)
  expect((await get('/brief')).headers.age).toBe('60')
  expect((await ask('/brief'))[1]).toBe('edge')
  expect(site.errors).toEqual([])
})
