import { beforeAll, beforeEach, describe, expect, test } from 'vitest'
import { memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'
import { type Store, type StoreContractOptions, storeContract } from '../../src/testing/index.js'
import type { Native } from '../support/framework.js'
import {
  type Deployment,
  forSuite,
  LIBRARIES,
  type Library,
  startCluster,
  startRedis,
  startSentinel,
  type TcpProxy,
} from '../support/redis.js'

const maxBytes = 64 * 1024
const memory = { features: ['usage'], maxBytes } as const
const features = ['shared', 'isAvailable', 'subscribe', 'lease'] as const
const timeout = 10

const single = forSuite(startRedis)
const cluster = forSuite(startCluster)
const sentinel = forSuite(() => startSentinel({ downAfter: 60_000 }))

/** Runs a whole contract at once, since its cases mostly wait. */
function suite(name: string, options: Omit<StoreContractOptions, 'test'>) {
  describe(name, { concurrent: true, timeout: 60_000 }, () => storeContract({ ...options, test }))
}

/** Concurrent tests share a client: one made in a test would end with whichever test is current. */
function clientOf(deployment: () => Deployment, options: object, library: Library) {
  let client: Parameters<typeof redisStore>[0]['client']
  beforeAll(async () => {
    client = await deployment().connectWith(library, options)
  })
  return () => redisStore({ client, timeout })
}

suite('memoryStore', { ...memory, create: () => memoryStore({ maxBytes }) })

for (const [name, deployment, options, library] of [
  ['ioredis 6', single, {}, 'ioredis 6'],
  ['ioredis 5 with a keyPrefix', single, { keyPrefix: 'app:' }, 'ioredis 5'],
  ['a cluster, ioredis 6 with a keyPrefix', cluster, { keyPrefix: 'app:' }, 'ioredis 6'],
  ['a cluster, ioredis 5', cluster, {}, 'ioredis 5'],
  ['Sentinel, ioredis 6', sentinel, {}, 'ioredis 6'],
  ['node-redis 6', single, {}, 'node-redis 6'],
  ['node-redis 5', single, {}, 'node-redis 5'],
  ['a cluster, node-redis 6', cluster, {}, 'node-redis 6'],
  ['a cluster, node-redis 5', cluster, {}, 'node-redis 5'],
  ['Sentinel, node-redis 6', sentinel, {}, 'node-redis 6'],
  ['Sentinel, node-redis 5', sentinel, {}, 'node-redis 5'],
] as const) {
  suite(`redisStore on ${name}`, { features, create: clientOf(deployment, options, library) })
}

describe.each(LIBRARIES)('redisStore in an outage, %s', (library) => {
  let proxy: TcpProxy
  beforeEach(async () => {
    proxy = await single().proxy()
  })
  storeContract({
    features,
    create: async () => {
      const { port } = proxy
      const options = { port, retryStrategy: () => 50, socket: { port, reconnectStrategy: 50 } }
      const client = await single().connectWith(library, options)
      return redisStore({ client, timeout: 1 })
    },
    outage: () => {
      proxy.cut()
      return () => proxy.restore()
    },
    test: (name, run) => /outage|rejects/.test(name) && test(name, run, 60_000),
  })
})

describe('the contract fails a store that', { timeout: 60_000 }, () => {
  type Flaw = (store: Native) => Partial<Store>
  const redis = clientOf(single, {}, 'ioredis 6')

  /** The error with which the one case that `name` matches fails. */
  async function failure(sound: () => Store, flaw: Flaw, name: string) {
    const runs: (() => Promise<void>)[] = []
    storeContract({
      ...(sound === redis ? { features } : memory),
      test: (each, run) => each.includes(name) && runs.push(run),
      create() {
        const store: Native = sound()
        const changes: Native = flaw(store)
        return new Proxy(store, {
          get: (_, key) => changes[key] ?? store[key]?.bind?.(store) ?? store[key],
        })
      },
    })
    expect(runs).toHaveLength(1)
    return runs[0]?.().catch((error) => error)
  }

  const local = () => memoryStore({ maxBytes })
  const flaws: [string, () => Store, Flaw, string][] = [
    ['ignores invalidations', local, () => ({ invalidate() {} }), 'invalidate removes'],
    [
      'ignores the mark',
      local,
      (store) => ({
        set: (key, item, codec, when) =>
          store.set(key, item, codec, { ...when, since: store.mark() }),
      }),
      'refuses a write',
    ],
    [
      'ignores ifVersion',
      local,
      (store) => ({ set: (key, item, codec, { since }) => store.set(key, item, codec, { since }) }),
      'one version, one wins',
    ],
    [
      'never expires an item',
      local,
      (store) => ({
        set: (key, item, ...rest) => store.set(key, { ...item, expiresAt: Infinity }, ...rest),
      }),
      'has expired',
    ],
    [
      'invalidates a turn late',
      local,
      (store) => ({ invalidate: async (tags, soft) => store.invalidate(await tags, soft) }),
      'before it has resolved',
    ],
    [
      'takes soft for hard',
      local,
      (store) => ({ invalidate: (tags) => store.invalidate(tags, false) }),
      'a soft invalidation keeps',
    ],
    [
      'names keys twice',
      local,
      (store) => ({ keys: (prefix) => [...store.keys(prefix), ...store.keys(prefix)] }),
      'under a prefix once',
    ],
    [
      'evicts in silence',
      local,
      (store) => ({ open: (host) => store.open({ ...host, evicted() {} }) }),
      'each eviction',
    ],
    ['has an undeclared feature', local, () => ({ shared: true }), 'just the features'],
    ['gives everyone the lease', redis, () => ({ lease: () => 'acquired' }), 'one holder'],
    [
      "ignores its host's clock",
      redis,
      (store) => ({ open: (host) => store.open({ ...host, now: Date.now }) }),
      'clock of the reader',
    ],
    [
      'announces soft as hard',
      redis,
      (store) => ({
        subscribe: (to) =>
          store.subscribe({ ...to, invalidated: (tags: string[]) => to.invalidated(tags, false) }),
      }),
      "hears of another process's invalidations",
    ],
  ]

  test.each(flaws)('%s', async (_, sound, flaw, name) => {
    expect(await failure(sound, flaw, name)).toMatchObject({ code: 'ERR_ASSERTION' })
  })
})

test.each([
  [{ test }, 'create'],
  [{ create: memoryStore }, 'test'],
  [{ create: memoryStore, test, features: ['leases'] }, 'features'],
  [{ create: memoryStore, test, feature: [] }, 'feature'],
])('storeContract names a bad option (%#)', (options, option) => {
  expect(() => storeContract(options as Native)).toThrow(expect.objectContaining({ option }))
})
