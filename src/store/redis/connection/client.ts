import type { EventEmitter } from 'node:events'
import type { Socket } from 'node:net'
import { isError } from '../../../errors.js'
import { type Check, invalid } from '../../../options/check.js'

/** Described by shape, because the classes of ioredis 5 and 6 are not assignable to each other. */
export interface RedisClient {
  readonly status: string
  readonly isCluster: boolean
  connect(): Promise<unknown>
  duplicate(): unknown
  sendCommand(command: never): unknown
}

export type Argument = string | number | Buffer

export interface Command {
  readonly promise: Promise<unknown>
  getSlot(): number
  /** Called each time that the command is written to a connection. */
  toWritable(socket: unknown): unknown
}

/** What the store uses of a `Redis` or a `Cluster`. */
export interface Client extends EventEmitter {
  readonly status: string
  readonly isCluster: boolean
  readonly options: { readonly keyPrefix?: string; readonly db?: number }
  /** Of a `Redis`, once it has begun to connect. */
  readonly stream?: Socket
  /** Of a `Cluster`: the addresses that serve each slot, the master first. */
  readonly slots?: readonly (readonly string[] | undefined)[]
  /** Of a `Cluster`. */
  nodes(role: 'master'): Client[]
  /** Of a `Cluster`. */
  refreshSlotsCache?(): void
  connect(): Promise<unknown>
  disconnect(): void
  duplicate(options: object): Client
  ping(): unknown
  sendCommand(command: Command): unknown
  subscribe(...channels: string[]): Promise<unknown>
}

export type CommandClass = new (name: string, args: readonly Argument[]) => Command

export const redisClient: Check<Client> = (value, option) => {
  const client = value as Partial<Client> | null | undefined
  const methods = [client?.connect, client?.duplicate, client?.sendCommand, client?.ping]
  if (typeof client?.status === 'string' && methods.every((each) => typeof each === 'function')) {
    return client as Client
  }
  // Another library's client, or a URL, would be printed with its password.
  const shown = value ? typeof value : value
  return invalid(option, shown, 'an ioredis client: new Redis() or new Cluster()')
}

/**
 * The `Command` class of the client's own copy of ioredis, taken from a command that is made but
 * not sent. Commands made with it get their replies as bytes and skip `keyPrefix`. They also skip
 * auto-pipelining, which picks a cluster's node by a script's first argument and not by its keys.
 */
export function commandClassOf(client: Client, resent: () => void): CommandClass {
  const unsent = { options: {}, sendCommand: (command: Command) => command.constructor }
  return class extends (client.ping.call(unsent) as CommandClass) {
    private wasWritten = false

    override toWritable(socket: unknown): unknown {
      if (this.wasWritten) resent()
      this.wasWritten = true
      return super.toWritable(socket)
    }
  }
}

/** Whether Redis itself has refused a command, where given with one of these codes. */
export function isRefusal(error: unknown, codes = /^/): error is Error {
  return isError(error) && error.name === 'ReplyError' && codes.test(error.message)
}
