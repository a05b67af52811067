import { CONNECT_TIMEOUT, withDeadline } from '../deadline.js'
import { ignore, isRefusal } from '../faults.js'
import type { ClusterClient } from '../routes/cluster.js'
import type { Argument, Connection, OnFailure, OwnConnection } from '../routes/route.js'
import { slotOf } from '../slot.js'
import {
  call,
  connectionOf,
  copy,
  type NodeOptions,
  type NodeRedis,
  NodeRedisClient,
  type NodeRedisNode,
} from './node-redis.js'

interface ClusterNode {
  /** As the cluster announces it. */
  readonly address: string
  readonly client?: NodeRedisNode
  /** Present while the first connection is being made. */
  readonly connectPromise?: unknown
}

/** What the store uses of a client from `createCluster()`. */
export interface NodeRedisCluster extends NodeRedis {
  readonly slots: readonly ({ readonly master: ClusterNode } | undefined)[]
  readonly masters: readonly ClusterNode[]
  /** These two are there from version 5.1 on. */
  readonly _slots?: { rediscover(from: Pick<NodeRedisNode, 'options'>): Promise<unknown> }
  readonly _options?: {
    readonly rootNodes: readonly NodeOptions[]
    readonly defaults?: NodeOptions
  }
  sendCommand(key: string, isReadonly: false, args: unknown[], options: object): Promise<unknown>
}

export class NodeRedisClusterClient
  extends NodeRedisClient<NodeRedisCluster>
  implements ClusterClient
{
  private hasSlots = false

  masterOf(slot: number): string | undefined {
    return this.redis.slots[slot]?.master.address
  }

  isConnected(slot: number): boolean {
    return this.redis.slots[slot]?.master.client?.isReady === true
  }

  sendTo(key: string, name: string, args: readonly Argument[]): Promise<unknown> {
    const node = this.redis.slots[slotOf(key)]?.master
    // The command would wait in the offline queue of that node's client.
    if (node?.client?.isReady === false && !node.connectPromise) {
      return Promise.reject(new Error(`the client is not connected to ${node.address}`))
    }
    return call(name, args, (words, options) => this.redis.sendCommand(key, false, words, options))
  }

  /**
   * node-redis reads the slots again only when it is redirected, which a dead master cannot do.
   * Another node is asked who has the key, and the client is made to read them once that differs.
   */
  async refresh(key: string): Promise<void> {
    const { masters, _slots: slots, _options: settings } = this.redis
    const known = this.masterOf(slotOf(key))
    const others = masters.flatMap(({ address, client }) =>
      address !== known && client?.isReady ? [client] : [],
    )
    const hasMoved = async (connection: Connection): Promise<void> => {
      const error = await connection.send('getex', [key]).then(ignore, (cause: unknown) => cause)
      const isElsewhere = isRefusal(error, /^MOVED /) && !error.message.endsWith(` ${known}`)
      if (error !== undefined && !isElsewhere) throw error
    }
    const ask = async (node: NodeRedisNode): Promise<Pick<NodeRedisNode, 'options'>> => {
      await withDeadline(hasMoved(connectionOf(node)), CONNECT_TIMEOUT)
      return node
    }
    // A cluster of one master has no other, so its seeds are dialled.
    const model = masters.find(({ client }) => client)?.client
    const askSeed = async (options: NodeOptions): Promise<Pick<NodeRedisNode, 'options'>> => {
      const socket = { ...settings?.defaults?.socket, ...options.socket }
      const seed = copy(model as NodeRedisNode, { ...options, socket }, ignore)
      await withDeadline(
        seed.opened.then(() => hasMoved(seed)),
        CONNECT_TIMEOUT,
      ).finally(seed.close)
      return { options }
    }
    const asked = others.length > 0 ? others.map(ask) : (settings?.rootNodes ?? []).map(askSeed)
    const informed = await Promise.any(asked)
    if (this.redis.isOpen && this.masterOf(slotOf(key)) === known) await slots?.rediscover(informed)
  }

  dial(slot: number, onFailure: OnFailure): OwnConnection | undefined {
    const client = this.redis.slots[slot]?.master.client
    return client && copy(client, {}, onFailure)
  }

  /** Version 5 does not tell, and its list of masters can be empty while it reads the slots again. */
  protected override isReady(): boolean {
    this.hasSlots ||= this.redis.masters.length > 0
    return this.redis.isReady ?? this.hasSlots
  }
}
