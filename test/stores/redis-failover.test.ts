import { describe, expect, test, vi } from 'vitest'
import { type Peer, peer } from '../fixtures/redis-peer.js'
import {
  type Deployment,
  HOST,
  LIBRARIES,
  loadNodeRedis,
  startCluster,
  startRedis,
  startSentinel,
  until,
} from '../support/redis.js'

vi.setConfig({ testTimeout: 90_000 })
loadNodeRedis()

const UNDELIVERED = { code: 'ERR_OUTPUT_CACHE_UNDELIVERED' }

/** A subscribed store on a client of each library, with that library's default options. */
async function fleetOn(redis: Deployment, options: (library: string) => object = () => ({})) {
  const fleet = []
  for (const library of LIBRARIES) {
    const each = peer({ client: await redis.connectWith(library, options(library)), timeout: 1 })
    fleet.push({ ...each, ...(await each.listen()), library })
  }
  return fleet
}

/** Resolves once each store writes where `witness` reads, and hears it. */
async function expectTogether(fleet: Awaited<ReturnType<typeof fleetOn>>, witness: Peer) {
  for (const { library, put, isLive } of fleet) {
    const key = `${library} at ${performance.now()}`
    await until(async () => (await put(key)) && (await witness.get(key)) && isLive())
  }
  for (const { heard } of fleet) heard.length = 0
  await until(async () => {
    await witness.store.invalidate(['witness'], false)
    return fleet.every(({ heard }) => heard.includes('hard witness'))
  })
}

const isDelivered = ({ store }: Peer, tag: string) =>
  Promise.resolve(store.invalidate([tag], false)).then(
    () => true,
    (error) => expect(error).toMatchObject(UNDELIVERED),
  )

describe('Sentinel', () => {
  test('a planned failover loses no invalidation that resolved', async () => {
    const redis = await startSentinel({ sentinels: 3, downAfter: 10_000 })
    const fleet = await fleetOn(redis)
    await redis.plannedFailover(redis.sentinels[2])
    // The old master still takes writes, and two Sentinels may still name it.
    const late = peer({ client: await redis.master.connect() })
    await Promise.all(
      fleet.map(async (each) => {
        await until(() => late.put(each.library, { tags: [each.library] }))
        await until(() => isDelivered(each, each.library))
        expect(await late.get(each.library), each.library).toBeUndefined()
      }),
    )
    await expectTogether(fleet, late)
  })

  /** Fails over while the fleet's `links` to the Sentinel hang. The new master has an item for each. */
  async function failOverUnheard(links: 'subscribers' | 'links') {
    const redis = await startSentinel({ downAfter: 10_000 })
    const proxy = await redis.sentinel.proxy()
    const seeds = [{ host: HOST, port: proxy.port }]
    const fleet = await fleetOn(redis, () => ({ sentinels: seeds, sentinelRootNodes: seeds }))
    for (const link of proxy[links]) link.freeze()
    await redis.plannedFailover()
    const late = peer({ client: await redis.master.connect() })
    await Promise.all(LIBRARIES.map((library) => late.put(library, { tags: [library] })))
    return { fleet, late }
  }

  test('without the announcement, an invalidation resolves only on the new master', async () => {
    const { fleet, late } = await failOverUnheard('subscribers')
    await Promise.all(
      fleet.map(async (each) => {
        await until(() => isDelivered(each, each.library))
        expect(await late.get(each.library), each.library).toBeUndefined()
      }),
    )
  })

  test('one that no Sentinel could confirm is sent again to the new master', async () => {
    const { fleet, late } = await failOverUnheard('links')
    await Promise.all(fleet.map((each) => isDelivered(each, each.library)))
    for (const library of LIBRARIES) await until(async () => !(await late.get(library)))
  })

  test('a lease that was released only on the old master holds nobody up', async () => {
    const redis = await startSentinel({ downAfter: 10_000 })
    const a = peer({ client: await redis.connect() })
    await a.store.lease('k', 'a', 600_000)
    await redis.replicated()
    await redis.replica.admin.replicaof('NO', 'ONE')
    await a.store.release('k', 'a', 0)
    const { name, replica, sentinel } = redis
    await sentinel.admin
      .pipeline()
      .call('SENTINEL', 'REMOVE', name)
      .call('SENTINEL', 'MONITOR', name, HOST, replica.port, 1)
      .exec()
    const b = peer({ client: await replica.connect() })
    await until(async () => (await b.store.lease('k', 'b', 1000)) === 'acquired')
  })

  test('a master that hangs with its sockets open is left', async () => {
    const redis = await startSentinel()
    const fleet = await fleetOn(redis)
    redis.master.freeze()
    for (const delivered of await Promise.all(fleet.map((each) => isDelivered(each, 'o')))) {
      expect(delivered).not.toBe(true)
    }
    await redis.promoted()
    await expectTogether(fleet, peer({ client: await redis.master.connect() }))
  })

  test('invalidations go on without any Sentinel, and close leaves no connection', async () => {
    const redis = await startSentinel()
    const client = await redis.connect({ connectionName: 'app' })
    const named = async () =>
      String(await redis.master.admin.client('LIST')).match(/name=app /g)?.length
    const a = peer({ client })
    await a.listen()
    await a.put('k')
    expect(await named()).toBe(3)
    await redis.sentinel.stop()
    await a.store.invalidate(['o'], false)
    expect(await a.get('k')).toBeUndefined()
    await a.store.close()
    await until(async () => (await named()) === 1)
    expect(a.reports).toEqual([])
  })
})

describe('one address in front of two servers', () => {
  test.each(['is demoted', 'hangs'])('a master that %s is left', async (fault) => {
    const [former, next] = [await startRedis(), await startRedis()]
    const proxy = await former.proxy()
    const { port } = proxy
    const fleet = await fleetOn(former, () => ({ port, socket: { port } }))
    proxy.target = next.port
    if (fault === 'hangs') former.freeze()
    else await former.admin.replicaof(HOST, next.port)
    await expectTogether(fleet, peer({ client: await next.connect() }))
  })
})

test('a cluster: the registry follows a planned failover, a hang and a kill', async () => {
  const redis = await startCluster({ replicas: true })
  const fleet = await fleetOn(redis)
  // A cluster client that is made while a node hangs may never become ready.
  const witness = peer({ client: await redis.connect(), timeout: 1 })
  await witness.put('k')
  const shard = await redis.shardWith('*{registry}*')

  await redis.plannedFailover(shard)
  await redis.settled()
  await expectTogether(fleet, witness)

  redis.nodes[shard]?.freeze()
  await redis.promoted(shard)
  await expectTogether(fleet, witness)

  redis.replicas[shard]?.thaw()
  await redis.settled()
  await redis.nodes[shard]?.stop()
  await redis.promoted(shard)
  await expectTogether(fleet, witness)
}, 180_000)
