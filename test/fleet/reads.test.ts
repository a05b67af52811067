import cookieParser from 'cookie-parser'
import { expect, test, vi } from 'vitest'
import { trackingParams } from '../../src/index.js'
import { forSuite, startRedis, until } from '../support/redis.js'
import { gate } from '../support/site.js'
import { Fleet, fill } from './fleet.js'

vi.setConfig({ testTimeout: 60_000 })
const redis = forSuite(startRedis)

test('a server follows the header and the cookie that another has seen a render read', async () => {
  const fleet = new Fleet(redis(), { cache: { credentialCookies: 'sid' } })
  const [a, b] = await fleet.pair()
  for (const server of [a, b]) server.use(cookieParser())
  fleet.page('/', { duration: 600 }, (c) => `${c.header('hx-request')} ${c.req.cookies.theme}`)
  const asked = [{ 'hx-request': 'true' }, { cookie: 'theme=dark' }, {}]
  for (const headers of asked) await fill(a, '/', headers)

  expect(await b.texts(...asked)).toEqual([
    'true undefined',
    'undefined dark',
    'undefined undefined',
  ])
  expect(b.runs).toBe(0)
  expect(await b.get('/', { cookie: 'theme=light' })).toMatchObject({
    text: 'undefined light',
    vary: ['cookie', 'hx-request'],
  })
})

test.each([
  ['bypass', 'fwd=bypass; detail=authorization'],
  ['vary', expect.stringMatching(/^hit/)],
])('under %s a secret that was read is never sent to Redis', async (credentials, cacheStatus) => {
  const fleet = new Fleet(redis(), { proxied: true })
  const [a, b] = await fleet.pair()
  fleet.page('/', { duration: 600, credentials }, (c) => `for ${c.header('x-auth-key')?.slice(-3)}`)
  const ann = { 'x-auth-key': 'secret-of-ann' }
  await fill(a, '/')
  if (credentials === 'vary') await fill(a, '/', ann)

  expect(await b.get('/', ann)).toMatchObject({ text: 'for ann', cacheStatus })
  expect(await b.texts({ 'x-auth-key': 'secret-of-bob' }, {})).toEqual(['for bob', 'for undefined'])
  const sent = a.network.sent + b.network.sent
  expect(sent).toContain('x-auth-key')
  expect(sent).not.toContain('secret-of')
})

test('a crowd with click ids on two servers shares one clean page', async () => {
  const fleet = new Fleet(redis())
  const servers = await fleet.pair()
  const slow = gate()
  const policy = { duration: 600, ignoreParams: trackingParams }
  fleet.page('/', policy, async (c) => (await slow.wait()) ?? c.req.url)
  const paths = Array.from({ length: 20 }, (_, n) => `/?fbclid=click-${n}`)
  const replies = Promise.all(paths.map((path, n) => servers[n % 2].get(path)))
  await until(() => fleet.runs === 1)
  slow.open()

  for (const [n, { text }] of (await replies).entries()) expect(['/', paths[n]]).toContain(text)
  for (const server of servers) expect((await server.warm('/?fbclid=later')).text).toBe('/')
  // The other server may get the lease before the copy does.
  expect(fleet.runs).toBeLessThanOrEqual(3)
})
