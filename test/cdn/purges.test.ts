import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { type ChangeSourceHost, memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'
import { lifetimeOf, ownCdn, tagsOf } from '../support/cdn.js'
import { forSuite, startRedis, until } from '../support/redis.js'
import { frameworks, gate, Site } from '../support/site.js'

const DAY = 'max-age=86400'
const PAGE = { duration: 60, location: 'server', cdnDuration: '1d' }

function setUp(options = {}, edge = ownCdn()) {
  let source!: ChangeSourceHost
  const open = (host: ChangeSourceHost) => {
    source = host
  }
  const site = new Site(frameworks[1]!, { cdn: edge.cdn, databases: { db: { open } }, ...options })
  return { site, source, cache: site.cache, ...edge }
}

function scratchFile() {
  const directory = mkdtempSync(join(tmpdir(), 'output-cache-cdn-'))
  onTestFinished(() => rmSync(directory, { recursive: true }))
  const file = join(directory, 'terms.txt')
  writeFileSync(file, 'old')
  return file
}

describe('in one process', () => {
  type Setup = ReturnType<typeof setUp>

  test.each<[string, (setup: Setup) => unknown]>([
    ['a tag', ({ cache }) => cache.invalidateTags(['Smith, John'])],
    ['a tag of the data cache', ({ cache }) => cache.data().invalidateTags(['Smith, John'])],
    ['a path', ({ cache }) => cache.invalidatePath('/a/b')],
    ['a URL', ({ cache }) => cache.invalidatePath('/a/b?id=1&utm_source=x')],
    ['a subtree of a host', ({ cache }) => cache.invalidatePath('/a/*', { host: '127.0.0.1' })],
    ['a row', ({ source }) => source.changed('products:1')],
    ['a parent', ({ cache }) => cache.data({ region: 'r' }).put('parent', 2)],
    ["a parent's region", ({ cache }) => cache.data().clearRegion('r')],
    ["a parent's tag", ({ cache }) => cache.data().invalidateTags('of-parent')],
    ['a grandparent', ({ cache }) => cache.data({ region: 'r' }).remove('grandparent')],
    ["a grandparent's table", ({ source }) => source.changed('rates')],
  ])('%s purges the page and no other, after our copy has expired', async (_, change) => {
    const setup = setUp()
    const { site, cache, purged, purgesOf } = setup
    const data = cache.data({ region: 'r' })
    await data.put('grandparent', 1, { dependsOn: { sql: 'db:rates' } })
    await data.put('parent', 1, { dependsOn: { keys: 'grandparent' }, tags: 'of-parent' })
    const dependsOn = { sql: 'db:products:1', keys: [{ key: 'parent', region: 'r' }] }
    site.page('/a/b', { ...PAGE, tags: ['Smith, John'], ignoreParams: 'utm_*', dependsOn })
    site.page('/other', PAGE)
    const [page, other] = [await site.get('/a/b?id=1'), await site.get('/other')]
    expect(lifetimeOf(page)).toBe(DAY)
    site.advance(80_000)
    await change(setup)
    await purged(page)
    expect([purgesOf(other), site.errors]).toEqual([[], []])
  })

  test('clear and its repeat each purge', async () => {
    const { site, cache, purged } = setUp()
    site.page('/', PAGE)
    const page = await site.get('/')
    await cache.clear({ repeatAfter: 0.5 })
    await purged(page, 2)
  })

  test('writes of data that no page depends on purge nothing', async () => {
    const { cache, purges } = setUp()
    await cache.data().put('session', 1)
    await cache.data().clear()
    await cache.close()
    expect(purges).toEqual([])
  })

  test('a marker that is evicted purges its pages', async () => {
    const { site, cache, purged } = setUp({ layers: [memoryStore({ maxBytes: 40_000 })] })
    await cache.data().put('parent', 1, { priority: 'notRemovable' })
    site.page('/', { ...PAGE, dependsOn: { keys: 'parent' } })
    const page = await site.get('/')
    for (let key = 0; key < 60; key++)
      await cache.data().put(`${key}`, 'x'.repeat(1000), { priority: 'high' })
    await purged(page)
  })

  test('a file purges, also after clear() has released the watchers', async () => {
    const { site, cache, purged } = setUp()
    const file = scratchFile()
    site.page('/', PAGE, (c) => c.outputCache.dependOn({ files: [file] }))
    await site.get('/')
    await site.event('store')
    const page = await site.get('/')
    expect(lifetimeOf(page)).toBe(DAY)
    await cache.clear()
    await purged(page)
    site.advance(3600)
    writeFileSync(file, 'new')
    await purged(page, 2)
  })

  test("a route's file is followed by a process that has served nothing", async () => {
    const policy = { ...PAGE, dependsOn: { files: [scratchFile()] } }
    const [earlier, later] = [setUp(), setUp()]
    for (const { site } of [earlier, later]) site.page('/', policy)
    const page = await earlier.site.get('/')
    await earlier.site.event('store')
    await earlier.cache.close()
    writeFileSync(policy.dependsOn.files[0]!, 'new')
    await later.purged(page)
  })

  test('a page whose file changed while it rendered is purged or has no lifetime', async () => {
    const { site, purgesOf } = setUp()
    const file = scratchFile()
    site.page('/', PAGE, async (c) => {
      c.outputCache.dependOn({ files: [file] })
      await new Promise((resolve) => setTimeout(resolve, 50))
      writeFileSync(file, 'new')
    })
    const page = await site.get('/')
    expect((await site.event('refuse')).reason).toBe('dependency')
    await until(() => lifetimeOf(page) === 'no-store' || purgesOf(page).length > 0)
  })

  test('a tag that is added after a whole response has left purges it', async () => {
    const { site, purged } = setUp()
    site.route(
      'GET',
      '/',
      site.cached({ ...PAGE, dependsOn: { files: [scratchFile()] } }),
      (_req, res) => {
        res.send('page')
        res.outputCache.setMaxAge(5)
      },
    )
    await purged(await site.get('/'))
  })

  test('soft and hard purges go apart, and hard outranks soft', async () => {
    const { cache, purges } = setUp()
    await cache.invalidateTags(['a', 'b'], { soft: true })
    await cache.invalidateTags(['b', 'c'])
    await cache.invalidateTags('c', { soft: true })
    await cache.close()
    expect(purges).toMatchObject([
      { tags: ['a'], soft: true },
      { tags: ['b', 'c'], soft: false },
    ])
  })

  test('a queue that overflows purges every page, and says so', async () => {
    const { site, cache, purges, purgesOf } = setUp()
    site.page('/', PAGE)
    const page = await site.get('/')
    await cache.invalidateTags(Array.from({ length: 10_500 }, (_, index) => `${index}`))
    await cache.close()
    expect([purges.length, purgesOf(page).length]).toEqual([1, 1])
    expect(site.errors).toMatchObject([{ code: 'ERR_OUTPUT_CACHE_CDN' }])
  })

  test('a server that is down holds up no other, and close() reports it', async () => {
    const reached: string[] = []
    const purge = (tags, { server }) =>
      server === 'down' ? new Promise(() => {}) : Promise.resolve(reached.push(...tags))
    const { site, cache } = setUp({}, ownCdn({ servers: ['down', 'up'], maxPurgeTags: 1, purge }))
    await cache.invalidateTags('a,b,c,d,e,f'.split(','))
    await cache.close()
    expect(reached.join('')).toBe('abcdef')
    expect(site.errors).toMatchObject([{ code: 'ERR_OUTPUT_CACHE_UNDELIVERED' }])
  })
})

describe('in a fleet', () => {
  const redis = forSuite(() => startRedis())
  let fleets = 0

  async function fleet(size: number, policy: object, edge = ownCdn(), handler?) {
    const prefix = `cdn${fleets++}:`
    const join = async (options = {}, hasMemory = true) => {
      const store = redisStore({ client: await redis().connect(options), prefix, timeout: 2 })
      const layers = hasMemory ? [memoryStore(), store] : [store]
      const member = setUp({ layers, now: Date.now }, edge)
      member.site.page('/', { ...PAGE, ...policy }, handler)
      return member
    }
    const members = await Promise.all(Array.from({ length: size }, () => join()))
    const get = (index: number) => members[index]!.site.get('/', { host: 'shop.test' })
    const close = () => Promise.all(members.map(({ cache }) => cache.close()))
    return { members, get, close, join, ...edge }
  }

  test('one process purges, when none has the old page any more', async () => {
    let version = 1
    const seen: string[] = []
    const purge = async () => {
      for (const index of [0, 1, 2]) seen.push((await get(index)).text)
    }
    const { members, get } = await fleet(3, { tags: 'a' }, ownCdn({ purge }), () => `v${version}`)
    for (const index of [0, 1, 2]) expect(lifetimeOf(await get(index))).toBe(DAY)
    version++
    await members[0]!.cache.invalidateTags('a')
    await until(() => seen.length >= 3)
    for (const { cache } of members) await cache.close()
    expect(seen).toEqual(['v2', 'v2', 'v2'])
  })

  test('a process that hears late purges the old page that it has given out', async () => {
    const proxy = await redis().proxy()
    const { members, get, join, purged, purgesOf } = await fleet(1, { tags: 'a' })
    const late = await join({ port: proxy.port })
    const getLate = () => late.site.get('/', { host: 'shop.test' })
    const page = await get(0)
    await until(async () => (await getLate()) && late.cache.stats().layers[0]!.hits > 0)
    proxy.subscribers[0]!.freeze()
    await members[0]!.cache.invalidateTags('a')
    await purged(page)
    const old = await getLate()
    expect([old.text, lifetimeOf(old), purgesOf(page).length]).toEqual([page.text, DAY, 1])
    proxy.restore()
    await purged(page, 2)
  })

  test('a row and a file that every process sees are purged once each', async () => {
    const file = scratchFile()
    const { members, get, close, purged, purgesOf } = await fleet(3, {
      dependsOn: { sql: 'db:products', files: [file] },
    })
    await get(0)
    await members[0]!.site.event('store')
    const page = await get(1)
    for (const { source } of members) source.changed('products')
    await purged(page)
    writeFileSync(file, 'new')
    await purged(page, 2)
    await close()
    expect(purgesOf(page)).toHaveLength(2)
  })

  test('a process that never saw the page purges it for its parent', async () => {
    const { members, get, join, purged } = await fleet(1, { dependsOn: { keys: 'parent' } })
    await members[0]!.cache.data().put('parent', 1)
    await get(0)
    await members[0]!.site.event('store')
    const page = await get(0)
    await members[0]!.cache.close()
    await (await join()).cache.data().put('parent', 2)
    await purged(page)
  })

  test('with Redis alone a miss cannot know, and a hit has the lifetime', async () => {
    const { site } = await (await fleet(0, {})).join({}, false)
    const miss = await site.get('/')
    await site.event('store')
    const hit = await site.get('/')
    expect([lifetimeOf(miss), lifetimeOf(hit)]).toEqual(['no-store', DAY])
    expect(tagsOf(miss)).toEqual(tagsOf(hit))
  })

  test("a render that another process's invalidation outdates has no lifetime", async () => {
    const held = gate()
    const { members, get } = await fleet(2, { tags: 'a' }, ownCdn(), () => held.wait())
    const [{ site }, other] = members as [(typeof members)[0], (typeof members)[0]]
    const reply = get(0)
    await until(() => site.runs === 1)
    await until(async () => {
      await other.cache.invalidateTags('a')
      return site.events.invalidate.length > 0
    })
    held.open()
    expect(lifetimeOf(await reply)).toBe('no-store')
  })

  test('an invalidation that Redis missed is purged at once, and again when Redis is back', async () => {
    const proxy = await redis().proxy()
    const { join, purged } = await fleet(0, { tags: 'a', offlineDuration: 60 })
    const { site, cache } = await join({ port: proxy.port, retryStrategy: () => 20 })
    const page = await site.get('/')
    await site.event('store')
    proxy.onConnect((link) => link.cut())
    proxy.cut()
    await until(() => !cache.stats().layers[1]!.available)
    expect(lifetimeOf(await site.get('/'))).toBe('no-store')
    await expect(cache.invalidateTags('a')).rejects.toThrow('queued')
    await purged(page)
    proxy.restore()
    await purged(page, 2)
  })
})
