import { performance } from 'node:perf_hooks'
import { fault } from '../../../errors.js'
import type { StoreHost } from '../../store.js'
import { type Argument, isRefusal } from '../connection/client.js'
import type { Link } from '../connection/link.js'
import type { Names } from '../names.js'
import { type Operation, SCRIPT, SCRIPT_SHA } from './script.js'

type Reply = [result: Buffer[], orphans: Buffer[], wasGarbage: number | string]

/** A reading of Redis' clock that may be out by more milliseconds than this is taken again. */
const SLOW_READING = 20
/** Operations which end only when the values that they have let go are gone. */
const AWAITS_REMOVAL: ReadonlySet<Operation> = new Set([
  'read',
  'forget',
  'write',
  'delete',
  'sweep',
])

/** Runs the script, and translates between the host's clock and Redis'. */
export class Registry {
  /** Redis' clock less the host's, in whole milliseconds. */
  offset = 0
  private keys: string[] | undefined

  constructor(
    private readonly link: Link,
    private readonly names: Names,
    private readonly isCluster: boolean,
    private readonly host: Pick<StoreHost, 'now' | 'report'>,
  ) {}

  /** The host's present on Redis' clock. */
  now(): number {
    return this.host.now() + this.offset
  }

  /** `via: 'sendProbe'` is for while the breaker is open. */
  async run(
    operation: Operation,
    args: readonly Argument[],
    via: 'send' | 'sendProbe' = 'send',
  ): Promise<Buffer[]> {
    const values = this.isCluster ? '' : this.names.values
    const call = (command: string, script: string, mustVerify: string): Promise<unknown> => {
      const head = [script, '3', ...this.keyNames(), operation, mustVerify, this.now(), values]
      return this.link[via](command, [...head, ...args])
    }
    let reply: unknown
    try {
      reply = await call('evalsha', SCRIPT_SHA, '')
    } catch (error) {
      if (!isRefusal(error, /^NOSCRIPT/)) throw error
      reply = await call('eval', SCRIPT, '1')
    }
    const [result, orphans, wasGarbage] = reply as Reply
    if (Number(wasGarbage)) {
      const problem = 'it held garbage, and has been started afresh'
      this.host.report(fault('ERR_OUTPUT_CACHE_STORE', 'Reading the registry in Redis', problem))
    }
    if (orphans.length > 0) {
      const removed = Promise.all(orphans.map((name) => this.removeValue(name.toString())))
      if (AWAITS_REMOVAL.has(operation)) await removed
    }
    return result
  }

  /** In a cluster. Never rejects: a value that stays is unreachable, and has its own expiry. */
  async removeValue(name: string): Promise<void> {
    await this.link.sendToShard('unlink', this.names.values + name).catch(() => {})
  }

  /** Proves that Redis takes scripts, writes and messages. */
  async probe(readsClock: boolean): Promise<void> {
    let reading = await this.readClock()
    if (!readsClock) return
    if (reading.error > SLOW_READING) {
      const second = await this.readClock()
      if (second.error < reading.error) reading = second
    }
    // An offset that the reading cannot tell from the present one would only add jitter.
    if (Math.abs(reading.offset - this.offset) > reading.error) {
      this.offset = Math.round(reading.offset)
    }
  }

  /** The keys of the entries. One may come more than once. */
  async *entryKeys(): AsyncIterable<string> {
    let cursor = '0'
    do {
      const [next, ...keys] = await this.run('keys', [cursor])
      cursor = String(next)
      for (const key of keys) yield JSON.parse(key.toString())
    } while (cursor !== '0')
  }

  private async readClock(): Promise<{ offset: number; error: number }> {
    const sentAt = performance.now()
    const before = this.host.now()
    const [time] = await this.run('beat', [`${this.names.channel}:probe`, ''], 'sendProbe')
    const offset = (time as Buffer).readDoubleBE() - (before + this.host.now()) / 2
    return { offset, error: (performance.now() - sentAt) / 2 + 1 }
  }

  private keyNames(): string[] {
    this.keys ??= this.names.registry((key) =>
      this.isCluster ? this.link.command('get', [key]).getSlot() : 0,
    )
    return this.keys
  }
}
