import { createHash } from 'node:crypto'
import type { OutputCacheError } from '../errors.js'
import { callback, type Duration, duration, invalid, object } from '../options/check.js'
import { steadyClock } from '../store/clock.js'
import { Layers } from '../store/layers.js'
import { memoryStore } from '../store/memory.js'
import { type Store, stores } from '../store/store.js'
import { AGAIN, type Attempt, retry } from './access/contention.js'
import { KeyQueue } from './access/key-queue.js'
import { inBatches } from './access/reader.js'
import { type Address, addressOf, regionPrefix, regionTag } from './item/address.js'
import { Items } from './item/items.js'
import { dependenciesOver } from './item/parents.js'
import type { Stored } from './item/record.js'
import { PLAIN } from './item/terms.js'
import { DataObserver } from './observer.js'
import { Packer } from './value/packer.js'

/** The options of `expressSessionStore` and `koaSessionStore`. */
export interface SessionStoreOptions {
  /**
   * Stores, nearest first, as a cache takes them. Sessions live in the last alone, so that no
   * server holds an old copy. Default: a `memoryStore()` of their own.
   */
  layers?: readonly Store[]
  /**
   * How long a session lasts without a request: seconds, or text such as `'20m'`. It ends sooner if
   * its cookie does. Default: as long as its cookie, or a day if that has no expiry.
   */
  duration?: Duration
  /** Hears of faults, such as Redis going down. Default: one process warning for each code. */
  onError?: (error: OutputCacheError) => unknown
  /** The clock: a function that returns milliseconds. Default: the system's. */
  now?: () => number
}

/** A session as JSON gives it back. */
export type SessionRecord = Record<string, unknown>

/** Milliseconds that a session's cookie has left, or `undefined` if it has no expiry. */
export type CookieLife = number | undefined

interface Found {
  readonly item: Stored
  readonly session: SessionRecord
}

const DAY = 24 * 60 * 60 * 1000
/** An expiry is left alone where it would move by less than both of these. */
const SLACK = { milliseconds: 1000, share: 0.01 }
const RETRIES = 50
const COMPRESS_ABOVE = 16 * 1024
/** Sessions that `all` asks for at once. */
const BATCH = 32

const checkOptions = object({
  layers: stores,
  duration,
  onError: callback<(error: OutputCacheError) => unknown>(),
  now: callback<() => number>(),
})

/**
 * Sessions as the data items of one region. A store's fault rejects, since a miss would sign the
 * visitor out. Nothing depends on a session, so a write sends none of a `put`'s invalidations.
 */
export class Sessions {
  private readonly items: Items
  private readonly duration: number | undefined
  private readonly writes = new KeyQueue()
  private readonly packer = new Packer<SessionRecord>(
    { serialize: JSON.stringify, deserialize: JSON.parse },
    COMPRESS_ABOVE,
  )

  constructor(
    private readonly region: string,
    options: SessionStoreOptions,
  ) {
    const checked = checkOptions(options, '')
    if (checked.duration === 0) invalid('duration', options.duration, 'a duration above 0')
    this.duration = checked.duration
    const now = steadyClock(checked.now)
    const observer = new DataObserver()
    if (checked.onError) observer.on('error', checked.onError)
    const { report } = observer
    const host = { now, report, evicted: () => {}, invalidatedRemotely: () => {} }
    const layers = new Layers(checked.layers?.slice(-1) ?? [memoryStore()], host)
    const dependencies = dependenciesOver(
      layers,
      { databases: new Map(), sources: new Map() },
      report,
    )
    this.items = new Items(layers, dependencies, now, observer)
  }

  /** Counts as a use, which never shortens the session's life. `left` is in milliseconds. */
  async get(
    id: string,
    cookieLifeOf: (session: SessionRecord) => CookieLife,
  ): Promise<{ session: SessionRecord; left: number } | undefined> {
    const address = this.addressOf(id)
    const found = await this.read(address)
    if (!found) return undefined
    const { item, session } = found
    const end = Math.max(item.expiresAt, this.endOf(cookieLifeOf(session)))
    await this.move(address, item, end).catch(this.items.observer.failed)
    return { session, left: end - this.items.now() }
  }

  /** Stores the session, whether or not there is one. */
  async set(id: string, session: object, cookieLife: CookieLife): Promise<void> {
    const address = this.addressOf(id)
    const end = this.endOf(cookieLife)
    const copy = snapshot(session)
    await this.inOrder(address, () => this.write(address, copy, end))
  }

  /** Like `set`, but a session that has ended stays ended. */
  async replace(
    id: string,
    change: (stored: SessionRecord) => SessionRecord,
    cookieLife: CookieLife,
  ): Promise<void> {
    const address = this.addressOf(id)
    const end = this.endOf(cookieLife)
    await this.inOrder(address, async () => {
      const found = await this.read(address)
      return found && this.write(address, change(found.session), end, found.item.version)
    })
  }

  /** Moves the session's end, and writes nothing. */
  async touch(id: string, cookieLife: CookieLife): Promise<void> {
    const address = this.addressOf(id)
    const { item } = await this.items.find(address, 'get')
    if (item) await this.move(address, item, this.endOf(cookieLife))
  }

  async destroy(id: string): Promise<void> {
    const address = this.addressOf(id)
    await this.inOrder(address, () => this.remove(address))
  }

  async all(): Promise<SessionRecord[]> {
    this.items.checkOpen()
    const prefix = regionPrefix(this.region)
    const sessions: SessionRecord[] = []
    for await (const ids of inBatches(this.items.layers.base.store.keys(prefix), BATCH)) {
      const reads = ids.map((id) => this.read(addressOf(this.region, id.slice(prefix.length))))
      for (const found of await Promise.all(reads)) if (found) sessions.push(found.session)
    }
    return sessions
  }

  async clear(): Promise<void> {
    this.items.checkOpen()
    await this.items.layers.invalidate([regionTag(this.region)], false)
  }

  /** For a fault that no caller waits for. */
  report(error: unknown): void {
    this.items.observer.failed(error)
  }

  async close(): Promise<void> {
    if (this.items.isClosed) return
    this.items.isClosed = true
    await this.items.dependencies.close()
    await this.items.layers.close()
  }

  /** An id signs a visitor in, so only its digest reaches keys, messages and errors. */
  private addressOf(id: string): Address {
    return addressOf(this.region, createHash('sha256').update(id, 'utf16le').digest('base64url'))
  }

  private endOf(cookieLife: CookieLife): number {
    const idle = this.duration ?? cookieLife ?? DAY
    return this.items.now() + Math.min(idle, cookieLife ?? idle)
  }

  /** A value that cannot be read is reported, and is no session. */
  private async read(address: Address): Promise<Found | undefined> {
    const { item } = await this.items.find(address, 'get')
    if (!item) return undefined
    const { failed } = this.items.observer
    const session = await this.packer.unpack(address.key, item.value.packed).catch(failed)
    return session ? { item, session } : undefined
  }

  private inOrder(address: Address, attempt: Attempt<unknown>): Promise<unknown> {
    return this.writes.run(address.id, () => retry(address, RETRIES, attempt))
  }

  private async write(
    address: Address,
    session: SessionRecord,
    expiresAt: number,
    over?: number,
  ): Promise<unknown> {
    if (expiresAt <= this.items.now()) return this.remove(address)
    const packed = await this.packer.pack(address.key, session)
    const terms = { ...PLAIN, expiresAt, priority: 'notRemovable' as const }
    const mark = await this.items.mark()
    const written = await this.items.write(address, { packed, terms, mark, over })
    return typeof written === 'string' ? AGAIN : written
  }

  private async remove({ id }: Address): Promise<void> {
    this.items.checkOpen()
    await this.items.layers.delete(id)
  }

  private async move({ id }: Address, item: Stored, end: number): Promise<void> {
    const slack = Math.min(SLACK.milliseconds, SLACK.share * (end - this.items.now()))
    if (Math.abs(end - item.expiresAt) > slack) await this.items.layers.touch(id, item, end, 0)
  }
}

/** The session as it is now, and as a later read would give it. */
export function snapshot(session: object): SessionRecord {
  return JSON.parse(JSON.stringify(session))
}
