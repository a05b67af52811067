import assert from 'node:assert/strict'
import { test } from 'node:test'
import {
  createDataCache,
  createOutputCache,
  type DataCache,
  type DataCacheEvents,
  type DataCacheOptions,
  type DataItem,
  type DataItemOptions,
  type DataLockOptions,
  type DataOptions,
  type DataSerializer,
  type DataUpdateOptions,
  type ExpiryOptions,
  type LockedDataItem,
  memoryStore,
  type RegionOptions,
  type RemovalReason,
  type StandaloneDataCache,
} from 'http-output-cache'
import { has, START, until } from './site.js'

const eu: RegionOptions = { region: 'eu' }

test('reads, writes and removals', async () => {
  const data: DataCache<number> = createOutputCache({ now: () => START }).data<number>()
  assert.deepEqual([await data.add('a', 1), await data.add('a', 2)], [true, false])
  const item: DataItem<number> | undefined = await data.getItem('a')
  has(item, { value: 1, expiresAt: undefined })
  assert.equal(await data.getIfNewer('a', item?.version ?? 0), undefined)
  assert.equal(await data.put('a', 2), true)
  has(await data.getIfNewer('a', item?.version ?? 0), { value: 2 })
  const retried: DataUpdateOptions<number> = { retries: 3 }
  assert.equal(await data.update('a', async (n) => n + 1, retried), 3)
  assert.equal(await data.addOrUpdate('a', 0, (n) => n + 1), 4)
  assert.equal(await data.getOrAdd('abc', (key) => key.length, eu), 3)
  assert.deepEqual([await data.get('abc', 'eu'), await data.has('abc')], [3, false])
  const entries: [string, number][] = []
  for await (const entry of data.entries(eu)) entries.push(entry)
  assert.deepEqual(entries, [['abc', 3]])

  const expiry: ExpiryOptions = { expiresAt: START + 5000 }
  await data.expire('a', expiry)
  has(await data.getItem('a'), { expiresAt: START + 5000 })
  await data.expire('abc', '1m', 'eu')
  has(await data.getItem('abc', eu), { expiresAt: START + 60_000 })

  for (const remove of [
    () => data.remove('b', eu),
    () => data.invalidateTags('things'),
    () => data.clearRegion('eu'),
    () => data.clear(eu),
    () => data.clear(),
  ]) {
    assert.ok(await data.add('b', 1, { ...eu, tags: ['things'] }))
    await remove()
    assert.equal(await data.has('b', eu), false)
  }
})

test('locks', async () => {
  const data = createDataCache<number>()
  const options: DataLockOptions = { ...eu, timeout: 30 }
  await data.put('a', 1, eu)
  const locked: LockedDataItem<number> | undefined = await data.getAndLock('a', options)
  assert.ok(locked)
  assert.equal(await data.putAndUnlock('a', locked.value + 1, locked, eu), true)
  const again = await data.getAndLock('a', '30s', 'eu')
  has(again, { value: 2 })
  assert.equal(await data.unlock('a', again?.lock ?? '', eu), true)
})

test('options, callbacks, events and statistics', async () => {
  let now = START
  const serializer: DataSerializer<number> = {
    serialize: (value) => String(value),
    deserialize: (text) => Number(String(text)),
  }
  const common: DataOptions<number> = {
    region: 'eu',
    duration: 60,
    sliding: false,
    priority: 'low',
    retries: 5,
    serializer,
    compressAbove: false,
    coalesceTimeout: 1,
  }
  const options: DataCacheOptions<number> = {
    ...common,
    layers: [memoryStore()],
    databases: {},
    sources: {},
    now: () => now,
  }
  const data: StandaloneDataCache<number> = createDataCache(options)
  const last: Partial<DataCacheEvents> = {}
  for (const name of ['hit', 'miss', 'store', 'refuse', 'remove', 'clear', 'error'] as const) {
    data.on(name, (event) => Object.assign(last, { [name]: event }))
  }
  const removed = () => Object.assign(last, { hit: undefined })
  data.on('hit', removed).off('hit', removed)

  await data.get('a')
  await data.put('a', 1)
  has(await data.getItem('a'), { value: 1, expiresAt: START + 60_000 })
  await data.remove('a')
  for (const event of [last.miss, last.store, last.hit, last.remove]) {
    has(event, { key: 'a', region: 'eu' })
  }
  has(data.stats(), { hits: 1, misses: 1, stores: 1, removals: 1, errors: 0 })
  await data.put('past', 1, { expiresAt: new Date(START - 1) })
  has(last.refuse, { reason: 'expired' })

  const reasons: RemovalReason[] = []
  const child: DataItemOptions<number> = {
    sliding: '10s',
    priority: 'high',
    dependsOn: { keys: 'parent' },
    onRemoved: (_key, _value, reason) => reasons.push(reason),
  }
  await data.put('parent', 1)
  await data.put('child', 1, child)
  for (now of [START + 8000, START + 16_000]) assert.equal(await data.get('child'), 1)
  await data.put('renewed', 1, { dependsOn: { keys: 'parent' }, onUpdate: (_key, n) => n + 1 })
  await data.put('parent', 2)
  await until(async () => reasons.length > 0 && (await data.get('renewed')) === 2)
  assert.deepEqual(reasons, ['dependencyChanged'])
  await data.clearRegion(eu)
  has(last.clear, { region: 'eu' })
  await data.close()
})
