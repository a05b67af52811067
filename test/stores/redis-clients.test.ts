import type { Cluster, Redis } from 'ioredis'
import type * as redis6 from 'redis'
import type * as redis5 from 'redis5'
import { describe, expect, expectTypeOf, test, vi } from 'vitest'
import { slotOf } from '../../src/store/redis/connection/slot.js'
import { type RedisStoreOptions, redisStore } from '../../src/store/redis/index.js'
import { newPrefix, peer } from '../fixtures/redis-peer.js'
import { certificate } from '../support/redis/tls.js'
import {
  type Deployment,
  forSuite,
  HOST,
  LIBRARIES,
  type Library,
  loadNodeRedis,
  type Major,
  startCluster,
  startRedis,
  startSentinel,
  until,
} from '../support/redis.js'

vi.setConfig({ testTimeout: 60_000 })

const UNAVAILABLE = { code: 'ERR_OUTPUT_CACHE_UNAVAILABLE' }
const single = forSuite(startRedis)
loadNodeRedis()

/** A client that has only begun to connect. */
function connecting(redis: Deployment, library: Library, options: object = {}) {
  const major = Number(library.at(-1)) as Major
  if (library.startsWith('ioredis')) return redis.client(options, major)
  const client = redis.nodeRedis(options, major)
  client.connect().catch(() => {})
  return client
}

/** Each library reads what the one before it wrote, and hears its invalidation. */
async function expectSharing(redis: Deployment, options: (isIoredis: boolean) => object) {
  const fleet = []
  for (const library of LIBRARIES) {
    const each = peer({ client: connecting(redis, library, options(library.startsWith('io'))) })
    expect(await each.put(library, { tags: [library] }), library).toBeTypeOf('number')
    fleet.push({ ...each, ...(await each.listen()), library })
  }
  for (const [at, { library, store }] of fleet.entries()) {
    const other = fleet.at(at - 1)!
    expect(await other.value(library)).toBe(library)
    await store.invalidate([library], false)
    await until(() => other.heard.includes(`hard ${library}`))
    expect(await other.get(library)).toBeUndefined()
  }
  expect(fleet.flatMap(({ reports }) => reports)).toEqual([])
}

describe('all libraries share a cache over TLS, from the first call on', () => {
  test('on a single server, with a password and a database in the URL', async () => {
    const { config, ca } = certificate()
    const redis = await startRedis([...config, 'user app on >secret ~* &* +@all'])
    await redis.admin.call('ACL', 'SETUSER', 'default', '-@scripting', '-@pubsub')
    await expectSharing(redis, (isIoredis) =>
      isIoredis
        ? { tls: { ca }, username: 'app', password: 'secret', db: 2 }
        : { url: `rediss://app:secret@${HOST}:${redis.port}/2`, socket: { tls: true, ca } },
    )
  })

  test('under Sentinel, in another database', async () => {
    const { config, ca } = certificate()
    const redis = await startSentinel({ config, sentinelConfig: config, downAfter: 10_000 })
    const socket = { tls: true, ca }
    await expectSharing(redis, (isIoredis) =>
      isIoredis
        ? { tls: { ca }, sentinelTLS: { ca }, enableTLSForSentinelMode: true, db: 2 }
        : { nodeClientOptions: { socket, database: 2 }, sentinelClientOptions: { socket } },
    )
  })

  test('on a cluster, whose slots the store finds as Redis does', async () => {
    const { config, ca } = certificate()
    const redis = await startCluster({ config })
    await expectSharing(redis, (isIoredis) =>
      isIoredis ? { redisOptions: { tls: { ca } } } : { defaults: { socket: { tls: true, ca } } },
    )
    for (const key of ['', 'oc:v:a', '{a}b', 'a{}{b}', '{{a}}', 'a}{b', '}{a}', 'é{ü😀}']) {
      expect(slotOf(key), key).toBe(await redis.nodes[0]?.admin.cluster('KEYSLOT', key))
    }
  })
})

test('Sentinels with a password of their own are asked, where the client reveals it', async () => {
  const redis = await startSentinel({ downAfter: 10_000 })
  const { admin } = redis.sentinel
  await admin.call('ACL', 'SETUSER', 'default', 'resetpass', '>secret')
  const options = { sentinelPassword: 'secret', sentinelClientOptions: { password: 'secret' } }
  for (const library of LIBRARIES) {
    const a = peer({ client: await redis.connectWith(library, options) })
    await a.put('k')
    await a.store.invalidate(['o'], false)
    expect(await a.get('k')).toBeUndefined()
    const warnings =
      library === 'node-redis 5' ? [expect.stringMatching(/cannot ask the Sentinels/)] : []
    expect(a.reports.map(String), library).toEqual(warnings)
  }
})

describe.each(LIBRARIES)('%s', (library) => {
  async function behindFrozenProxy() {
    const proxy = await single().proxy()
    proxy.freeze()
    const { port } = proxy
    const client = connecting(single(), library, { port, socket: { port } })
    return { proxy, a: peer({ client, prefix: newPrefix(), timeout: 0.25 }) }
  }

  test('the first call waits for a connection that takes longer than the timeout', async () => {
    const { proxy, a } = await behindFrozenProxy()
    const restored = single()
      .admin.blpop('nothing', 0.8)
      .then(() => proxy.restore())
    expect(await a.get('k')).toBeUndefined()
    expect(a.reports).toEqual([])
    await restored
  })

  test('but not for ever, and later calls do not wait', async () => {
    const { proxy, a } = await behindFrozenProxy()
    await expect(a.get('k')).rejects.toMatchObject(UNAVAILABLE)
    expect(a.store.isAvailable()).toBe(false)
    proxy.restore()
    await until(() => a.put('k'))
  })
})

describe.each([5, 6] as const)('node-redis %i', (major) => {
  test('a client that nobody has connected is named as the fault, and used once it is', async () => {
    const client = single().nodeRedis({}, major)
    const a = peer({ client, prefix: newPrefix() })
    await expect(a.get('k')).rejects.toThrow(/Call its connect\(\)/)
    await client.connect()
    await until(() => a.put('k'))
  })

  test('either protocol works, and close leaves the client as it was', async () => {
    for (const RESP of [2, 3]) {
      const client = await single().connectWith(`node-redis ${major}`, { RESP, name: 'app' })
      const listeners = () => client.eventNames().map((name: string) => client.listenerCount(name))
      const before = listeners()
      const a = peer({ client, prefix: newPrefix() })
      await a.listen()
      await a.put('k')
      expect(await a.value('k')).toBe('k')
      await a.store.close()
      expect(listeners()).toEqual(before)
      expect(await client.ping()).toBe('PONG')
      client.destroy()
      await until(async () => !String(await single().admin.client('LIST')).includes('name=app '))
    }
  })
})

test('the types take every kind of client', () => {
  type Client = RedisStoreOptions['client']
  expectTypeOf<Redis | Cluster>().toExtend<Client>()
  expectTypeOf<typeof redis6.createClient>().returns.toExtend<Client>()
  expectTypeOf<typeof redis6.createCluster>().returns.toExtend<Client>()
  expectTypeOf<typeof redis6.createSentinel>().returns.toExtend<Client>()
  expectTypeOf<typeof redis5.createClient>().returns.toExtend<Client>()
  expectTypeOf<typeof redis5.createCluster>().returns.toExtend<Client>()
  expectTypeOf<typeof redis5.createSentinel>().returns.toExtend<Client>()
  expectTypeOf<string>().not.toExtend<Client>()
})

test('what is no client is refused, without its password', () => {
  const pool = single().nodeRedis().createPool()
  for (const client of ['redis://:secret@host', { password: 'secret' }, Promise.resolve(), pool]) {
    const make = () => redisStore({ client })
    expect(make).toThrow(/ioredis.*node-redis/)
    expect(make).not.toThrow(/secret/)
  }
})
