import { describe, expect, test } from 'vitest'
import { article } from '../behaviour/stacks/traffic.js'
import { gate } from '../support/gate.js'
import { forSuite, startRedis, until } from '../support/redis.js'
import { Fleet, UNDELIVERED } from './fleet.js'

const redis = forSuite(startRedis)

describe('close()', () => {
  test('right after a miss lets the page reach Redis', async () => {
    const fleet = new Fleet(redis())
    const [one, two] = await fleet.pair()
    let closed: Promise<void> | undefined
    fleet.page('/long', { duration: 600 }, (c) => {
      c.res.on('finish', () => {
        closed = one.cache.close()
      })
      return article.repeat(100)
    })
    await one.get('/long')
    await closed

    expect((await two.get('/long')).hit).toBe(true)
    expect(one.errors).toEqual([])
  })

  test('reports each invalidation that it could not deliver, once', async () => {
    const server = await new Fleet(redis()).add({ proxied: true })
    const { cache, network, shared } = server
    network.cut()
    await expect(cache.invalidateTags('late')).rejects.toMatchObject(UNDELIVERED)
    network.restore()
    await until(() => shared.isAvailable?.())
    network.cut()
    await Promise.allSettled([cache.invalidateTags('a'), cache.invalidateTags('a'), cache.clear()])
    server.errors.length = 0
    await cache.close()
    await cache.close()

    expect(server.errors).toMatchObject([UNDELIVERED, UNDELIVERED, UNDELIVERED])
    const named = server.errors.map(({ message }) => message.split(' of ').at(-1))
    expect(named.sort()).toEqual(['all pages.', 'tag "a".', 'tag "a".'])
  })

  test.each(['page', 'fragment'])('releases the lease of a %s that is rendering', async (kind) => {
    const fleet = new Fleet(redis())
    const [one, two] = await fleet.pair()
    const held = gate()
    const render = () => (fleet.runs > 1 ? 'text' : held.wait().then(() => 'text'))
    const policy = { duration: 600, enabled: kind === 'page', coalesceTimeout: 600 }
    fleet.page('/held', policy, (c) =>
      kind === 'page' ? render() : c.outputCache.fragment('part', { duration: 600 }, render),
    )
    const pending = one.get('/held')
    await held.reached()
    await one.cache.close()
    const answers: unknown[] = []
    const { lease } = two.shared
    two.shared.lease = async (...args) => {
      answers.push(await lease!.apply(two.shared, args))
      return answers.at(-1) as never
    }
    expect((await two.get('/held')).text).toBe('text')
    expect(answers).toEqual([expect.stringMatching(/acquired|waived/)])

    held.open()
    expect((await pending).text).toBe('text')
    expect(one.errors).toEqual([])
  })
})
