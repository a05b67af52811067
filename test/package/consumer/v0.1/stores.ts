import assert from 'node:assert/strict'
import { test } from 'node:test'
import { memoryStore } from 'http-output-cache'
import {
  type Codec,
  type Item,
  type LeaseState,
  type MaybePromise,
  type Store,
  type StoreContractOptions,
  type StoreHost,
  type StoreUsage,
  type Subscriber,
  type Subscription,
  storeContract,
  type WriteConditions,
  type WriteRefusal,
} from 'http-output-cache/testing'
import { site } from './site.js'

/** Has the required members and no others, so a new required member fails to compile. */
function ownStore(inner: Store = memoryStore()): Store {
  return {
    name: 'own',
    shared: false,
    open: (host: StoreHost) => inner.open(host),
    close: () => inner.close(),
    get: <T>(key: string, codec: Codec<T>): MaybePromise<Item<T> | undefined> =>
      inner.get(key, codec),
    mark: (ago?: number) => inner.mark(ago),
    set: <T>(
      key: string,
      { value, tags, priority, storedAt, expiresAt, version, staleAt }: Item<T>,
      codec: Codec<T>,
      { since, ifVersion }: WriteConditions,
    ): MaybePromise<number | WriteRefusal> => {
      const item: Item<T> = { value, tags, priority, storedAt, expiresAt, version, staleAt }
      return inner.set(key, item, codec, { since, ifVersion })
    },
    touch: (key, version, expiresAt) => inner.touch(key, version, expiresAt),
    delete: (key, ifVersion) => inner.delete(key, ifVersion),
    invalidate: (tags, soft) => inner.invalidate(tags, soft),
    keys: (prefix) => inner.keys(prefix),
  }
}

export const optionalMembers: Partial<Store> = {
  claim: () => ownStore(),
  usage: (_prefix: string): StoreUsage => ({ entries: 0, bytes: 0, maxBytes: 0 }),
  isAvailable: () => true,
  subscribe: (_subscriber: Subscriber): Subscription => ({ isLive: () => true }),
  lease: (_key: string, _holder: string, _duration: number): LeaseState => 'acquired',
  release: (_key: string, _holder: string, _waiver: number) => {},
}

test("a user's own store is a layer", async () => {
  const { cache, answers } = site({ duration: 60 }, { layers: [ownStore()] })
  assert.equal(await answers('/', '/'), '11')
  await cache.clear()
  assert.equal(await answers('/'), '2')
})

test("a user's own store passes the contract", async () => {
  const maxBytes = 65_536
  const cases: (() => Promise<void>)[] = []
  const options: StoreContractOptions = {
    create: async () => ownStore(memoryStore({ maxBytes })),
    test: (_name, run) => cases.push(run),
    features: [],
    maxBytes,
    timeout: '10s',
  }
  storeContract(options)
  assert.ok(cases.length > 10)
  await Promise.all(cases.map((run) => run()))

  const before = cases.splice(0).length
  storeContract({ ...options, outage: async () => async () => {} })
  assert.ok(cases.length > before)
})
