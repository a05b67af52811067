import type { Redis, RedisOptions } from 'ioredis'
import { HOST } from '../redis-process.js'
import {
  Deployment,
  ioredis,
  type Major,
  type NodeRedis,
  nodeRedis,
  type RedisServer,
  until,
} from './server.js'

export interface SentinelSetup {
  sentinels?: number
  /** Milliseconds. */
  downAfter?: number
  /** More lines for the master and the replica. */
  config?: string[]
  /** More lines for each Sentinel. */
  sentinelConfig?: string[]
}

export class RedisSentinel extends Deployment<Redis> {
  readonly name = 'cache'
  readonly sentinels: RedisServer[] = []
  /** `promoted()` swaps these two. */
  master!: RedisServer
  replica!: RedisServer

  get sentinel(): RedisServer {
    return this.sentinels[0]!
  }

  async open(setup: SentinelSetup): Promise<this> {
    const { sentinels = 1, downAfter = 1500, config = [], sentinelConfig = [] } = setup
    const lines = ['repl-diskless-sync-delay 0', ...config]
    this.master = await this.launch(lines)
    this.replica = await this.launch([...lines, `replicaof ${HOST} ${this.master.port}`])
    // Sentinel asks for the replicas at its start, and then only every ten seconds.
    await this.replicated()
    const monitor = [
      `sentinel monitor ${this.name} ${HOST} ${this.master.port} ${(sentinels >> 1) + 1}`,
      `sentinel down-after-milliseconds ${this.name} ${downAfter}`,
      `sentinel failover-timeout ${this.name} 3000`,
      ...sentinelConfig,
    ]
    while (this.sentinels.length < sentinels) {
      this.sentinels.push(await this.launch(monitor, ['--sentinel']))
    }
    for (const { admin } of this.sentinels) {
      await until(async () => {
        const replicas = await admin.call('SENTINEL', 'REPLICAS', this.name)
        const others = (await admin.call('SENTINEL', 'SENTINELS', this.name)) as unknown[]
        const isLinked = /master-link-status\W+ok/.test(JSON.stringify(replicas))
        return isLinked && others.length === sentinels - 1
      })
    }
    return this
  }

  /** Resolves once the replica has all that the master has now. */
  replicated(): Promise<void> {
    return this.replica.caughtUpWith(this.master)
  }

  /** Resolves once that Sentinel names the replica as the master. */
  async promoted({ admin } = this.sentinel): Promise<void> {
    const { master, replica } = this
    await until(async () => {
      const address = await admin.call('SENTINEL', 'GET-MASTER-ADDR-BY-NAME', this.name)
      return Number((address as string[])[1]) === replica.port
    }, 40_000)
    this.master = replica
    this.replica = master
  }

  /** Kills the master, and resolves once Sentinel names the replica in its place. */
  async failover(): Promise<void> {
    await this.master.stop()
    await this.promoted()
  }

  /** `SENTINEL FAILOVER`. The old master goes on taking writes for about ten seconds. */
  async plannedFailover(leader = this.sentinel): Promise<void> {
    await until(() => leader.admin.call('SENTINEL', 'FAILOVER', this.name))
    await this.promoted(leader)
  }

  protected masters(): RedisServer[] {
    return [this.master]
  }

  protected create(options: RedisOptions, major: Major): Redis {
    const sentinels = this.#addresses()
    return new ioredis[major].Redis({ sentinels, name: this.name, ...options }) as Redis
  }

  protected createNodeRedis(options: object, major: Major): NodeRedis {
    const sentinelRootNodes = this.#addresses()
    return nodeRedis[major].createSentinel({ sentinelRootNodes, name: this.name, ...options })
  }

  #addresses() {
    return this.sentinels.map(({ port }) => ({ host: HOST, port }))
  }
}
