import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'
import { describe, expect, test, vi } from 'vitest'
import { createDataCache, memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'
import { peer } from '../fixtures/redis-peer.js'
import { fill } from '../fleet/fleet.js'
import {
  forSuite,
  HOST,
  type RedisServer,
  startCluster,
  startRedis,
  until,
} from '../support/redis.js'
import { frameworks, Site } from '../support/site.js'
import { startTwemproxy } from '../support/twemproxy.js'

vi.setConfig({ testTimeout: 60_000 })

const cluster = forSuite(startCluster)
const PATHS = Array.from({ length: 20 }, (_, id) => `/?id=${id}`)

function siteOn(...layers) {
  const site = new Site(frameworks[1]!, { layers, now: Date.now })
  site.page('/', { duration: 600, tags: ['news'] })
  return site
}

async function expectAllCached(site: Site): Promise<void> {
  for (const path of PATHS) await fill(site as never, path)
  for (const path of PATHS) expect((await site.get(path)).hit, path).toBe(true)
  await site.cache.invalidateTags('news')
  for (const path of PATHS) expect((await site.get(path)).hit, path).toBe(false)
  const data = site.cache.data()
  await data.put('k', 1)
  expect(await data.update('k', (n) => n + 1)).toBe(2)
}

describe('twemproxy', () => {
  const shards = [forSuite(startRedis), forSuite(startRedis)]
  const servers = () => shards.map((shard) => shard())

  test.each([
    ['plain:', {}],
    ['tags:', { hash_tag: '{}' }],
    ['{one}:', { hash_tag: '{}' }],
  ])('caches every page under the prefix %s with %j', async (prefix, settings) => {
    const client = await servers()[0]!.connect(await startTwemproxy(servers(), settings))
    const site = siteOn(redisStore({ client, prefix, timeout: 10 }))
    await expectAllCached(site)
    expect(site.errors).toEqual([])
  })

  test('has no pub/sub, so a memory layer is reported once and never read', async () => {
    const client = await servers()[0]!.connect(await startTwemproxy(servers()))
    const site = siteOn(memoryStore(), redisStore({ client, prefix: 'memory:', timeout: 10 }))
    await expectAllCached(site)
    await site.event('error')
    expect(site.errors).toMatchObject([{ message: expect.stringMatching(/subscription/) }])
    expect(site.cache.stats().layers[0]?.hits).toBe(0)
  })

  test('hides a restart, which each cache on the server notices all the same', async () => {
    const redis = await startRedis()
    const client = await redis.connect(await startTwemproxy([redis]))
    const caches = ['a:', 'b:'].map((prefix) => peer({ client, prefix }))
    for (const each of caches) await each.put('page')
    await redis.admin.save()
    for (const each of caches) await each.store.invalidate(['o'], false)
    await redis.restart()
    for (const each of caches) {
      const [found] = await until(async () => [await each.get('page')])
      expect(found).toBeUndefined()
    }
  })
})

test('a server that keeps scripts to one slot gets one error, whose prefix cures it', async () => {
  await peer({ client: await cluster().connect() }).put('k')
  const node = cluster().nodes[await cluster().shardWith('*registry*')]!
  const client = await node.connect()
  const site = siteOn(redisStore({ client, prefix: 'app:', timeout: 10 }))
  for (const path of [...PATHS, ...PATHS]) {
    const cacheStatus = 'fwd=bypass; detail=unavailable'
    expect(await site.get(path)).toMatchObject({ status: 200, cacheStatus })
  }
  expect(site.errors).toHaveLength(1)
  const prefix = /prefix: '(.*?)'/.exec(site.errors[0]!.message)?.[1]
  expect(prefix).toBe('app:{registry}:')

  const cured = siteOn(memoryStore(), redisStore({ client, prefix: prefix!, timeout: 10 }))
  await expectAllCached(cured)
  expect(cured.errors).toEqual([])
})

describe('the user in docs/redis.md', () => {
  const docs = readFileSync(new URL('../../docs/redis.md', import.meta.url), 'utf8')
  const rules = /^ACL SETUSER (.*)$/m.exec(docs)![1]!.split(' ')
  const login = { username: rules[0], password: rules.find((rule) => rule[0] === '>')?.slice(1) }
  const denials = async ({ admin }: Pick<RedisServer, 'admin'>) => admin.call('ACL', 'LOG')

  /** Every operation of the store, with and without an expiry. */
  async function useAll(client) {
    const site = siteOn(memoryStore(), redisStore({ client, timeout: 10 }))
    await expectAllCached(site)
    await until(async () => (await site.get('/')).hit && site.cache.stats().layers[0]!.hits > 0)
    await site.cache.invalidateTags('news', { soft: true })
    const store = peer({ client })
    const version = (await store.put('touched')) as number
    for (const end of [store.now() + 60_000, Infinity]) {
      expect(await store.store.touch('touched', version, end)).toBe(true)
    }
    expect(await store.keys('touched')).toEqual(['touched'])
    expect(await store.store.delete('touched')).toBe(true)
    await site.cache.clear()
    await site.cache.data().clear()
    expect([...site.errors, ...store.reports]).toEqual([])
  }

  test.each([5, 6] as const)('is denied nothing on one server (ioredis %i)', async (major) => {
    const redis = await startRedis([`user ${rules.join(' ')}`])
    const client = await redis.connect({ ...login, db: 1, retryStrategy: () => 20 }, major)
    await useAll(client)
    expect(await denials(redis)).toEqual([])

    const data = createDataCache({ layers: [redisStore({ client, timeout: 10 })] })
    for (const key of ['k', 'other']) await data.put(key, 1)
    await redis.admin.save()
    await data.remove('k')
    await redis.restart()
    await until(() => data.get('other'))
    expect(await data.get('k')).toBeUndefined()
    await data.close()
    expect(await denials(redis)).toEqual([])
    await expect(client.get('elsewhere')).rejects.toThrow(/NOPERM/)
  })

  test('is denied nothing in a cluster', async () => {
    await cluster().onMasters((admin) => admin.call('ACL', 'SETUSER', ...rules))
    await useAll(await cluster().connect({ redisOptions: login }))
    for (const node of cluster().nodes) expect(await denials(node)).toEqual([])
  })
})

test('OpenTelemetry records no body, value, key or tag', async () => {
  const { port } = await startRedis()
  const args = [
    '--import',
    'tsx',
    'test/fixtures/redis-traced.ts',
    HOST,
    port,
    cluster().nodes[0]!.port,
  ]
  const { stdout } = await promisify(execFile)(process.execPath, args.map(String))
  const { served, spans, published } = JSON.parse(stdout)
  expect(served).toEqual(Array(2).fill(['secret body', true, 'secret value']))
  for (const records of [spans, published]) {
    const text = JSON.stringify(records)
    expect(text.match(/\bwrite\b/g)?.length).toBeGreaterThanOrEqual(4)
    expect(text).not.toMatch(/secret/)
  }
})
