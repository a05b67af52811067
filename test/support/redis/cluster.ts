import type { Cluster, ClusterOptions } from 'ioredis'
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

export interface ClusterSetup {
  /** One for each master. */
  replicas?: boolean
  /** Milliseconds. It applies where there are replicas. */
  nodeTimeout?: number
  /** More lines for each node. */
  config?: string[]
}

const SLOTS = 16_384

export class RedisCluster extends Deployment<Cluster> {
  /** The masters. `promoted()` keeps this and `replicas` up to date. */
  readonly nodes: RedisServer[] = []
  /** The replica of each of `nodes`, in the same order. */
  readonly replicas: RedisServer[] = []

  async open({ replicas = false, nodeTimeout = 1500, config = [] }: ClusterSetup): Promise<this> {
    const lines = ['cluster-enabled yes', `cluster-announce-ip ${HOST}`, ...config]
    if (replicas) {
      lines.push(`cluster-node-timeout ${nodeTimeout}`, 'cluster-replica-validity-factor 0')
      // Other nodes list a replica only once something has been replicated to it.
      lines.push('repl-diskless-sync-delay 0', 'repl-ping-replica-period 1')
    }
    const share = Math.ceil(SLOTS / 3)
    for (let index = 0; index < 3; index++) {
      const node = await this.launch(lines)
      const slots = Array.from({ length: share }, (_, slot) => index * share + slot)
      await node.admin.call('CLUSTER', ['ADDSLOTS', ...slots.filter((slot) => slot < SLOTS)])
      await node.admin.call('CLUSTER', 'SET-CONFIG-EPOCH', index + 1)
      for (const other of this.nodes) await node.admin.call('CLUSTER', 'MEET', HOST, other.port)
      this.nodes.push(node)
    }
    if (replicas) await this.#addReplicas(lines)
    await this.#formed()
    return this
  }

  /** The place in `nodes` of the master that has a key which matches `pattern`. */
  async shardWith(pattern: string): Promise<number> {
    const found = await this.onMasters((admin) => admin.keys(pattern))
    const shard = found.findIndex((keys) => keys.length > 0)
    if (shard < 0) throw new Error(`No master has a key like ${pattern}`)
    return shard
  }

  /** Resolves once each replica has all that its master has now. */
  async replicated(): Promise<void> {
    await Promise.all(this.replicas.map((each, at) => each.caughtUpWith(this.nodes[at]!)))
  }

  /** Resolves once the shard's replica is a master, and swaps the two in `nodes` and `replicas`. */
  async promoted(shard: number): Promise<void> {
    const replica = this.replicas[shard]!
    await until(async () => (await replica.info('role')) === 'master', 40_000)
    this.replicas[shard] = this.nodes[shard]!
    this.nodes[shard] = replica
  }

  async plannedFailover(shard: number, ...mode: ('FORCE' | 'TAKEOVER')[]): Promise<void> {
    await this.replicas[shard]!.admin.call('CLUSTER', 'FAILOVER', ...mode)
    await this.promoted(shard)
  }

  /** Resolves once every node runs, knows every replica, and is in step. */
  async settled(): Promise<void> {
    await this.replicated()
    const masters = this.nodes.map(({ port }) => port)
    for (const { admin } of [...this.nodes, ...this.replicas]) {
      await until(async () => {
        const ranges = (await admin.call('CLUSTER', 'SLOTS')) as [number, number, unknown[]][]
        return ranges.every((range) => range.length > 3 && masters.includes(Number(range[2][1])))
      })
    }
    await this.#formed()
  }

  async stop(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.stop()))
  }

  async start(): Promise<void> {
    await Promise.all(this.nodes.map((node) => node.start()))
    await this.#formed()
  }

  freeze(): void {
    for (const node of this.nodes) node.freeze()
  }

  thaw(): void {
    for (const node of this.nodes) node.thaw()
  }

  protected masters(): RedisServer[] {
    return this.nodes
  }

  protected create(options: ClusterOptions, major: Major): Cluster {
    const seeds = this.nodes.map(({ port }) => ({ host: HOST, port }))
    return new ioredis[major].Cluster(seeds, options) as Cluster
  }

  protected createNodeRedis(options: object, major: Major): NodeRedis {
    const rootNodes = this.nodes.map(({ port }) => ({ socket: { host: HOST, port } }))
    return nodeRedis[major].createCluster({ rootNodes, ...options })
  }

  async #addReplicas(lines: string[]): Promise<void> {
    for (const _ of this.nodes) {
      const replica = await this.launch(lines)
      for (const other of [...this.nodes, ...this.replicas]) {
        await replica.admin.call('CLUSTER', 'MEET', HOST, other.port)
      }
      this.replicas.push(replica)
    }
    for (const [at, { admin }] of this.replicas.entries()) {
      const id = String(await this.nodes[at]!.admin.call('CLUSTER', 'MYID'))
      await until(() => admin.call('CLUSTER', 'REPLICATE', id))
    }
    await this.settled()
  }

  #formed(): Promise<unknown> {
    return until(async () => {
      const states = await this.onMasters((admin) => admin.call('CLUSTER', 'INFO'))
      return states.every((state) => String(state).includes('cluster_state:ok'))
    })
  }
}
