import { CONNECT_TIMEOUT, withDeadline } from '../deadline.js'
import { ignore } from '../faults.js'
import { type Address, addressText, type OnFailure, type OwnConnection } from '../routes/route.js'
import type { SentinelClient, SentinelSetup } from '../routes/sentinel.js'
import { fieldsOf } from '../routes/sentinel-peer.js'
import type { SentinelGroup } from '../routes/sentinel-watch.js'
import {
  copy,
  type NodeOptions,
  type NodeRedis,
  NodeRedisClient,
  type NodeRedisNode,
} from './node-redis.js'

interface SentinelOptions {
  readonly name: string
  readonly sentinelRootNodes: readonly Address[]
  readonly sentinelClientOptions?: NodeOptions | undefined
  readonly nodeAddressMap?: Record<string, Address> | ((address: string) => Address | undefined)
}

/** What the store uses of a client from `createSentinel()`. */
export interface NodeRedisSentinel extends NodeRedis {
  readonly _self: unknown
  getMasterNode(): Address | undefined
  getSentinelNode(): Address | undefined
  /** From version 6 on. */
  duplicate?(): unknown
  _execute<T>(isReadonly: false, work: (master: NodeRedisNode) => T): Promise<T>
}

/** What a connection to a Sentinel must not take over from one to the master. */
const MASTER_ONLY = { username: undefined, password: undefined, credentialsProvider: undefined }

export class NodeRedisSentinelClient
  extends NodeRedisClient<NodeRedisSentinel>
  implements SentinelClient
{
  /** The client's connection to a master, whose settings the store's own connections take. */
  private model: NodeRedisNode | undefined

  setup(): Promise<SentinelSetup> | undefined {
    return this.status === 'ready' ? this.describe() : undefined
  }

  protected override database(): number | undefined {
    return this.model?.options?.database
  }

  private async describe(): Promise<SentinelSetup> {
    const model = await this.redis._execute(false, (master) => master)
    this.model = model
    const options = this.revealed() ?? (await this.discovered(model))
    return {
      group: options && groupOf(model, options),
      followed: () => this.redis.getMasterNode(),
      dial: ({ host, port }, onFailure) =>
        copy(model, { socket: { ...model.options?.socket, host, port } }, onFailure),
    }
  }

  /** The options are private, but `duplicate()` hands them to the constructor of its receiver. */
  private revealed(): SentinelOptions | undefined {
    class Receiver {
      constructor(readonly options?: SentinelOptions) {}
    }
    const receiver = Object.assign(new Receiver(), { _self: this.redis._self })
    return (this.redis.duplicate?.call(receiver) as Receiver | undefined)?.options
  }

  /**
   * Version 5 tells only which Sentinel it uses. That one is asked for the master's name: with the
   * master's TLS settings or none, and with its credentials only if it asks for some.
   */
  private async discovered(model: NodeRedisNode): Promise<SentinelOptions | undefined> {
    const sentinel = this.redis.getSentinelNode()
    const master = this.redis.getMasterNode()
    if (!sentinel || !master) throw new Error('the client is not connected')
    const { username, password, credentialsProvider, socket } = model.options as Record<
      string,
      object
    >
    const credentials = { username, password, credentialsProvider }
    for (const sentinelClientOptions of [{ socket }, { socket, ...credentials }, {}]) {
      const connection = dialSentinel(model, sentinelClientOptions, sentinel, ignore)
      try {
        const asked = connection.opened.then(() => connection.send('sentinel', ['masters']))
        const masters = ((await withDeadline(asked, CONNECT_TIMEOUT)) as unknown[]).map(fieldsOf)
        const name = masters.find(({ ip, port }) => `${ip}:${port}` === addressText(master))?.name
        // An address that the client has translated matches none.
        return name ? { name, sentinelRootNodes: [sentinel], sentinelClientOptions } : undefined
      } catch {
        // The next settings may fit.
      } finally {
        connection.close()
      }
    }
    return undefined
  }
}

function groupOf(model: NodeRedisNode, options: SentinelOptions): SentinelGroup {
  const { name, sentinelRootNodes, sentinelClientOptions = {}, nodeAddressMap: map } = options
  const translate = (address: Address): Address => {
    const text = addressText(address)
    return (typeof map === 'function' ? map(text) : map?.[text]) ?? address
  }
  return {
    name,
    seeds: sentinelRootNodes.map(translate),
    discovers: true,
    translate,
    dial: (address, onFailure) => dialSentinel(model, sentinelClientOptions, address, onFailure),
  }
}

function dialSentinel(
  model: NodeRedisNode,
  options: NodeOptions,
  { host, port }: Address,
  onFailure: OnFailure,
): OwnConnection {
  const plain = { ...MASTER_ONLY, ...options, database: undefined, readonly: false, RESP: 2 }
  return copy(model, { ...plain, socket: { ...options.socket, host, port } }, onFailure)
}
