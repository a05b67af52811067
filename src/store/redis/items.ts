import { randomBytes } from 'node:crypto'
import { performance } from 'node:perf_hooks'
import { fault, type Report } from '../../errors.js'
import type { Codec, Item, WriteConditions, WriteRefusal } from '../store.js'
import { messageText } from './backplane/messages.js'
import { isRefusal } from './connection/faults.js'
import type { Link } from './connection/link.js'
import { decodePayload, encodePayload } from './item-format.js'
import { keyDigest, type Names, tagDigests } from './names.js'
import { concealed } from './registry/concealed.js'
import type { Registry } from './registry/registry.js'

/** Milliseconds by which two hosts' measurements of Redis' clock may differ. */
const CLOCK_SLACK = 1000

export interface ItemsOwner {
  readonly link: Link
  readonly registry: Registry
  readonly names: Names
  readonly sender: string
  readonly isCluster: boolean
  readonly timeout: number
  readonly maxDuration: number
  report: Report
  /** Whether what is read will be held by a layer above. */
  isKept(): boolean
}

interface Mark {
  readonly epoch: number
  readonly position: number
  readonly witness: string
  /** Redis' clock less this process's monotonic one, or a little more. */
  readonly clockOffset: number
}

const NEVER = Number.POSITIVE_INFINITY
/** Milliseconds past its deadline after which Redis refuses a write that was held up. */
const LATENESS = 1000
/** How often a read on a cluster starts again because the item was replaced under it. */
const READ_ATTEMPTS = 8

/**
 * Reads and writes items. The registry decides which value is a key's, if any. On one server the
 * script handles the value too. In a cluster each write puts its value under a name of its own
 * first, so nothing changes until the registry accepts it.
 */
export class Items {
  constructor(private readonly owner: ItemsOwner) {}

  /** `moment` is an earlier one than the present, on the monotonic clock. */
  async mark(moment: number | undefined): Promise<Mark> {
    const sentAt = performance.now()
    const ago = moment === undefined ? 0 : Math.floor((sentAt - moment) * 1000)
    const [head, witness] = (await this.owner.registry.run('mark', [ago])) as [Buffer, Buffer]
    return {
      epoch: head.readDoubleBE(0),
      position: head.readDoubleBE(8),
      witness: witness.toString(),
      clockOffset: head.readDoubleBE(16) - sentAt,
    }
  }

  async read<T>(key: string, codec: Codec<T>): Promise<Item<T> | undefined> {
    const { registry } = this.owner
    const digest = keyDigest(key)
    for (let attempt = 0; attempt < READ_ATTEMPTS; attempt++) {
      const [head, value] = await registry.run('read', [digest])
      if (!head) break
      const id = head.toString('latin1', 24)
      const bytes = value ?? (await this.fetch(`${digest}:${id}`))
      const item = bytes && this.decode(head, id, bytes, codec)
      if (item) return item
      const [isGone] = await registry.run('forget', [digest, id])
      if (Number(isGone)) break
    }
    return undefined
  }

  async write<T>(
    key: string,
    item: Item<T>,
    codec: Codec<T>,
    conditions: WriteConditions,
  ): Promise<number | WriteRefusal> {
    if (!isMark(conditions.since)) return 'invalidated'
    const { link } = this.owner
    const { resends } = link
    try {
      const result = await this.commit(key, item, codec.encode(item.value), conditions)
      const isRefused = typeof result === 'string' && conditions.ifVersion !== undefined
      // The first sending may have been carried out, and a retry would then apply an update twice.
      if (isRefused && link.resends !== resends) {
        throw new Error('the connection broke during a write, which may have been carried out')
      }
      return result
    } catch (error) {
      if (!isRefusal(error, /\bOOM\b/)) throw error
      if (conditions.ifVersion !== null) await this.delete(key, conditions.ifVersion)
      return 'full'
    }
  }

  async touch(key: string, version: number, expiresAt: number): Promise<boolean> {
    const { registry, link, names, isCluster } = this.owner
    const digest = keyDigest(key)
    const [id, left] = await registry.run('touch', [digest, version, expiresAt + registry.offset])
    if (!id || !left) return false
    if (!isCluster) return true
    const name = `${names.values}${digest}:${id}`
    const lifetime = left.readDoubleBE()
    if (lifetime !== NEVER) return Number(await link.sendToShard('pexpire', name, lifetime)) === 1
    await link.sendToShard('persist', name)
    return true
  }

  async delete(key: string, ifVersion: number | undefined): Promise<boolean> {
    const { registry, sender } = this.owner
    const text = messageText(sender, 'changed', key)
    const [wasThere] = await registry.change('delete', text, keyDigest(key), [ifVersion ?? ''])
    return Number(wasThere) === 1
  }

  private async commit(
    key: string,
    item: Item,
    value: Buffer,
    { since, ifVersion }: WriteConditions,
  ): Promise<number | WriteRefusal> {
    const { registry, link, names, sender, isCluster, timeout, maxDuration } = this.owner
    const { offset } = registry
    const mark = since as Mark
    const digest = keyDigest(key)
    const id = randomBytes(8).toString('hex')
    const { priority, tags } = item
    const bytes = concealed(
      encodePayload({ id, priority, storedAt: item.storedAt + offset, tags, value }),
    )
    const now = registry.now()
    if (isCluster) {
      const lifetime = Math.min(item.expiresAt + offset - now, maxDuration)
      const expiry = lifetime === NEVER ? [] : ['PX', Math.max(1, Math.ceil(lifetime))]
      await link.sendToShard('set', `${names.values}${digest}:${id}`, bytes, ...expiry)
    }
    const numbers = doubles(
      mark.epoch,
      mark.position,
      mark.clockOffset + performance.now() + timeout + LATENESS,
      item.version,
      item.expiresAt + offset,
      now + maxDuration,
      (item.staleAt ?? NEVER) + offset,
    )
    const text = messageText(sender, 'changed')
    let isRefused = false
    try {
      const [version, refusal] = await registry.change('write', text, digest, [
        concealed(JSON.stringify(key)),
        id,
        tagDigests(item.tags),
        concealed(numbers),
        mark.witness,
        ifVersion === null ? 'absent' : (ifVersion ?? ''),
        isCluster ? '' : bytes,
      ])
      isRefused = refusal !== undefined
      return refusal ? (refusal.toString() as WriteRefusal) : (version as Buffer).readDoubleBE()
    } catch (error) {
      // After any other failure the registry may have taken the value.
      isRefused = isRefusal(error)
      throw error
    } finally {
      if (isCluster && isRefused) await registry.removeValue(`${digest}:${id}`)
    }
  }

  private async fetch(name: string): Promise<Buffer | null> {
    const { link, names } = this.owner
    try {
      // GETEX counts as a write, so `scaleReads` does not send it to a replica that lags.
      return (await link.sendToShard('getex', names.values + name)) as Buffer | null
    } catch (error) {
      if (isRefusal(error, /^WRONGTYPE/)) return Buffer.alloc(0)
      throw error
    }
  }

  private decode<T>(head: Buffer, id: string, bytes: Buffer, codec: Codec<T>): Item<T> | undefined {
    const { registry } = this.owner
    try {
      const payload = decodePayload(bytes)
      if (payload?.id !== id) return undefined
      const value = codec.decode(this.owner.isKept() ? unpooled(payload.value) : payload.value)
      if (value === undefined) return undefined
      const staleAt = head.readDoubleBE(16)
      // An item from the future was written by a clock that had jumped. It counts as stored now.
      const ahead = payload.storedAt - registry.now()
      const offset = registry.offset + (ahead > CLOCK_SLACK ? ahead : 0)
      return {
        value,
        tags: payload.tags,
        priority: payload.priority,
        storedAt: payload.storedAt - offset,
        expiresAt: head.readDoubleBE(8) - offset,
        version: head.readDoubleBE(0),
        staleAt: staleAt === NEVER ? undefined : staleAt - registry.offset,
      }
    } catch (error) {
      this.owner.report(fault('ERR_OUTPUT_CACHE_STORE', 'Reading an item from Redis', error))
      return undefined
    }
  }
}

function isMark(since: unknown): since is Mark {
  return typeof (since as Mark | undefined)?.epoch === 'number'
}

function doubles(...numbers: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(8 * numbers.length)
  for (const [at, number] of numbers.entries()) bytes.writeDoubleBE(number, 8 * at)
  return bytes
}

/** A slice of a reply would keep the socket's whole buffer alive. */
function unpooled(bytes: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  copy.set(bytes)
  return copy
}
