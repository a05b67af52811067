import { performance } from 'node:perf_hooks'
import { fault } from '../../../errors.js'
import type { StoreHost } from '../../store.js'
import { isRefusal } from '../connection/faults.js'
import type { Link } from '../connection/link.js'
import type { Argument } from '../connection/routes/route.js'
import { slotOf } from '../connection/slot.js'
import type { Names } from '../names.js'
import { CatchUp } from './catch-up.js'
import { concealed } from './concealed.js'
import { Journal, keySubject, tagsSubject } from './journal.js'
import { Lookout } from './lookout.js'
import { type Change, type Operation, type Script, STATUS, scriptFor } from './script.js'

/** A client with `stringNumbers` gives text. */
type Integer = number | string

type Reply = [
  result: Buffer[],
  orphans: Buffer[],
  status: Integer,
  lastDataChange: Integer,
  serial?: Integer,
]

type AnyOperation = Operation | Change | 'repair'

/** `'sendProbe'` is for while the breaker is open. */
type Via = 'send' | 'sendProbe'

/** A reading of Redis' clock that may be out by more milliseconds than this is taken again. */
const SLOW_READING = 20
/** Operations which end only when the values that they have let go are gone. */
const AWAITS_REMOVAL: ReadonlySet<AnyOperation> = new Set([
  'read',
  'forget',
  'write',
  'delete',
  'sweep',
])
/** The probe's finding, and what servers say to a script that reaches for an undeclared key. */
const OUT_OF_REACH = /OUTOFREACH|non local key|undeclared key/

/** Runs the script, and translates between the host's clock and Redis'. */
export class Registry {
  /** Redis' clock less the host's, in whole milliseconds. */
  offset = 0
  readonly journal: Journal = new Journal()
  private readonly catchUp: CatchUp
  private readonly lookout: Lookout | undefined
  private readonly script: Script
  private keys: string[] | undefined

  constructor(
    private readonly link: Link,
    private readonly names: Names,
    private readonly isCluster: boolean,
    private readonly host: Pick<StoreHost, 'now' | 'report'>,
  ) {
    this.catchUp = new CatchUp(this.journal, names, host.report)
    this.script = scriptFor(names)
    if (isCluster) this.lookout = new Lookout(async () => link.isUp && this.beat('send'))
  }

  /** The host's present on Redis' clock. */
  now(): number {
    return this.host.now() + this.offset
  }

  run(operation: Operation, args: readonly Argument[], via: Via = 'send'): Promise<Buffer[]> {
    return this.call(operation, args, via)
  }

  /** `text` is the message for the subscribers. `digests` are those of the key, or of the tags. */
  change(
    operation: Change,
    text: string,
    digests: string,
    args: readonly Argument[],
    via: Via = 'send',
  ): Promise<Buffer[]> {
    const subject = operation === 'invalidate' ? tagsSubject(digests) : keySubject(digests)
    const all = [this.names.channel, concealed(text), digests, ...args]
    return this.call(operation, all, via, subject)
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

  private async call(
    operation: AnyOperation,
    args: readonly Argument[],
    via: Via,
    subject = '',
  ): Promise<Buffer[]> {
    const [result, orphans, status, lastDataChange, serial] = await this.send(operation, args, via)
    if (Number(status) === STATUS.isBehind) {
      try {
        await this.catchUp.run(result, (repair) => this.call('repair', repair, via))
      } catch (error) {
        throw via === 'send' ? this.link.trip(error) : error
      }
      return this.call(operation, args, via, subject)
    }
    if (Number(status) === STATUS.wasGarbage) {
      const problem = 'it held garbage, and has been started afresh'
      this.host.report(fault('ERR_OUTPUT_CACHE_STORE', 'Reading the registry in Redis', problem))
    }
    if (serial !== undefined) this.journal.add(Number(serial), subject)
    this.lookout?.called(serial === lastDataChange)
    // Until the catching up is over, a later change would hide one that the server lacks.
    if (operation !== 'repair') this.journal.learn(Number(lastDataChange))
    if (orphans.length > 0) {
      const removed = Promise.all(orphans.map((name) => this.removeValue(name.toString())))
      if (AWAITS_REMOVAL.has(operation)) await removed
    }
    return result
  }

  private async send(operation: AnyOperation, args: readonly Argument[], via: Via): Promise<Reply> {
    const values = this.isCluster ? '' : this.names.values
    const evaluate = (command: string, script: string, verifies: boolean): Promise<unknown> => {
      const known = verifies ? this.journal.lastDataChange : ''
      const head = [operation, known, this.now(), values, this.catchUp.epoch]
      return this.link[via](command, [script, '3', ...this.keyNames(), ...head, ...args])
    }
    try {
      try {
        return (await evaluate('evalsha', this.script.sha, operation === 'beat')) as Reply
      } catch (error) {
        if (!isRefusal(error, /^NOSCRIPT/)) throw error
        return (await evaluate('eval', this.script.source, true)) as Reply
      }
    } catch (error) {
      if (this.isCluster || !isRefusal(error, OUT_OF_REACH)) throw error
      const advice = outOfReach(this.names, error)
      throw via === 'send' ? this.link.trip(advice) : advice
    }
  }

  private beat(via: Via): Promise<Buffer[]> {
    return this.run('beat', [`${this.names.channel}:probe`, ''], via)
  }

  private async readClock(): Promise<{ offset: number; error: number }> {
    const sentAt = performance.now()
    const before = this.host.now()
    const [time] = await this.beat('sendProbe')
    const offset = (time as Buffer).readDoubleBE() - (before + this.host.now()) / 2
    return { offset, error: (performance.now() - sentAt) / 2 + 1 }
  }

  private keyNames(): string[] {
    this.keys ??= this.names.registry(this.isCluster ? slotOf : () => 0)
    return this.keys
  }
}

function outOfReach({ oneSlotPrefix }: Names, cause: Error): Error {
  return new Error(
    'this server keeps a script from the keys of other slots, so all keys of the cache need one ' +
      `hash tag. Give redisStore the option prefix: '${oneSlotPrefix}'. (${cause.message})`,
    { cause },
  )
}
