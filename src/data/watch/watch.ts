import type { Dependency } from '../../dependencies/options.js'
import { fault } from '../../errors.js'
import { LONGEST_TIMER } from '../../options/check.js'
import { userTagsOf } from '../../store/tags.js'
import type { Address } from '../item/address.js'
import type { Items } from '../item/items.js'
import { expiryOf, type Stored } from '../item/record.js'
import { GRACE, type Terms, termsOf } from '../item/terms.js'
import type { Given } from '../options.js'
import type { RemovalReason } from '../types.js'
import type { Packer } from '../value/packer.js'

/** Milliseconds until another look, after the store could not be read. */
const RETRY_INTERVAL = 1000
/** Runs of `onUpdate` in a row whose result may be out of date before it is stored. */
const REFRESH_ATTEMPTS = 5

type RefreshReason = 'expired' | 'dependencyChanged'

export interface WatchHost {
  readonly items: Items
  /** The watch should hear of whatever happens to these items, given by their keys in the layers. */
  follow(watch: Watch, items: ReadonlyMap<string, Stored>): void
  forget(watch: Watch): void
}

/**
 * Follows one item for its callbacks. News and timers only prompt a look at the layers, and what
 * is found there decides, so a message that is late or repeated does no harm.
 */
export class Watch {
  /** When the item or one of its parents is to expire. */
  due: number
  /** Why the item has gone, if it has, by the news since the last look. */
  hint: RemovalReason | undefined
  /** Milliseconds that each value from `onUpdate` lives. */
  private readonly lifetime: number
  private refreshing: RefreshReason | undefined
  private timer: NodeJS.Timeout | undefined
  private lastLook: Promise<void> = Promise.resolve()
  private isLookQueued = false
  private hasEnded = false

  /** `item` is as last seen. */
  constructor(
    private readonly host: WatchHost,
    readonly address: Address,
    public item: Stored,
    private readonly callbacks: Pick<Given, 'onRemoved' | 'onUpdate'>,
    private readonly packer: Packer<unknown>,
  ) {
    this.due = expiryOf(item)
    this.lifetime = this.due - item.storedAt
  }

  /** Resolves after a look that began after the call. Never rejects. */
  check(): Promise<void> {
    if (this.isLookQueued) return this.lastLook
    this.isLookQueued = true
    return this.inTurn(() => {
      this.isLookQueued = false
      return this.look()
    })
  }

  /** With no reason, the callbacks are dropped unheard. */
  async end(reason?: RemovalReason): Promise<void> {
    if (this.hasEnded) return
    this.hasEnded = true
    clearTimeout(this.timer)
    this.host.forget(this)
    const { onRemoved } = this.callbacks
    if (!reason || !onRemoved) return
    const { key } = this.address
    const value = this.packer.unpack(key, this.item.value.packed)
    // Not awaited: the callback may use the cache, and so wait for this watch.
    value.then((each) => onRemoved(key, each, reason)).catch((e) => this.fail('onRemoved', e))
    await value.catch(() => undefined)
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    this.lastLook = this.lastLook.then(work).catch((error) => {
      this.host.items.observer.failed(error)
      this.wakeIn(RETRY_INTERVAL)
    })
    return this.lastLook
  }

  private async look(): Promise<void> {
    if (this.hasEnded) return
    const { items } = this.host
    const earlierHint = this.hint
    const ancestry = items.ancestry()
    const { item, version } = await items.find(this.address, 'get', ancestry)
    if (this.hasEnded) return

    if (item?.value.owner === this.item.value.owner) {
      if (this.hint === earlierHint && !this.isLookQueued) this.hint = undefined
      this.follow(item, ancestry.parents)
      const hasExpired = item.value.grace > 0 && items.now() >= expiryOf(item)
      if (!hasExpired || this.refreshing) return
      const canBeOutdated = item.value.stamps.length + userTagsOf(item.tags).length > 0
      if (canBeOutdated) return this.standIn('expired', item.version)
      return void this.refresh('expired', item, item.version)
    }

    const reason = await this.reason()
    const isRenewable = reason === 'expired' || reason === 'dependencyChanged'
    if (!item && isRenewable && this.callbacks.onUpdate && !this.refreshing) {
      return this.standIn(reason, version)
    }
    // A file that is changed back must not revive it.
    if (!item && version !== null) await items.layers.delete(this.address.id, version)
    await this.end(reason)
  }

  private async reason(): Promise<RemovalReason> {
    if (this.hint) return this.hint
    const { items } = this.host
    const expiresAt = this.refreshing ? this.item.expiresAt : expiryOf(this.item)
    const hasExpired = items.now() >= expiresAt
    if (hasExpired && this.due >= expiresAt) return this.refreshing ?? 'expired'
    if (!(await items.ancestry().isCurrent(this.item))) return 'dependencyChanged'
    return hasExpired ? 'expired' : (this.hint ?? 'removed')
  }

  private follow(item: Stored, parents: ReadonlyMap<string, Stored>): void {
    if (this.hasEnded) return
    const now = this.host.items.now()
    this.item = item
    this.due = now < expiryOf(item) ? expiryOf(item) : item.expiresAt
    for (const parent of parents.values()) this.due = Math.min(this.due, parent.expiresAt)
    this.host.follow(this, new Map(parents).set(this.address.id, item))
    this.wakeIn(this.due - now)
  }

  private wakeIn(delay: number): void {
    clearTimeout(this.timer)
    if (this.hasEnded || delay === Number.POSITIVE_INFINITY) return
    const bounded = Math.min(Math.max(delay, 1), LONGEST_TIMER)
    this.timer = setTimeout(() => this.check(), bounded).unref()
  }

  /** Puts the old value back, free of its dependencies, for readers to have during `onUpdate`. */
  private async standIn(reason: RefreshReason, over: number | null): Promise<void> {
    const { items } = this.host
    const old = this.item
    const now = items.now()
    const terms = { ...termsOf(old, now), expiresAt: now, sliding: 0, grace: GRACE }
    const written = await items.write(this.address, {
      packed: old.value.packed,
      terms: { ...terms, stamps: [], tags: [] },
      mark: await items.mark(),
      over,
    })
    // Another write got in first, and the next look will say whose.
    if (typeof written === 'string') return void this.check()
    this.hint = undefined
    this.follow(written, new Map())
    this.refresh(reason, old, written.version)
  }

  /** Replaces version `over` with the next value, on the terms of `old`, or else ends the item. */
  private async refresh(reason: RefreshReason, old: Stored, over: number): Promise<void> {
    const { items } = this.host
    this.refreshing = reason
    const next = await this.storeNext(reason, old, over).catch((error) => {
      this.fail('onUpdate', error)
    })
    await this.inTurn(async () => {
      if (this.hasEnded) return
      if (next) {
        this.refreshing = undefined
        this.item = next
        return void this.check()
      }
      try {
        // An `update` since the refresh began has kept the item's end, so that goes too.
        const { item } = await items.find(this.address, 'reload')
        if (item?.value.owner !== old.value.owner) return await this.look()
        await items.layers.delete(this.address.id, item.version)
        await items.outdate(this.address)
      } finally {
        await this.end(reason)
      }
    })
  }

  private async storeNext(
    reason: RefreshReason,
    old: Stored,
    first: number,
  ): Promise<Stored | undefined> {
    const { items } = this.host
    const { key } = this.address
    const dependencies = old.value.stamps.map(
      ([kind, scope, name]): Dependency => [kind, scope, name],
    )
    let current = { version: first, packed: old.value.packed }
    for (let attempt = 0; attempt < REFRESH_ATTEMPTS && !this.hasEnded; attempt++) {
      const mark = await items.mark()
      const stampAgain = await items.stampAround(dependencies)
      const value = await this.packer.unpack(key, current.packed)
      const next = await this.callbacks.onUpdate?.(key, value, reason)
      if (next === undefined || this.hasEnded) break
      const packed = await this.packer.pack(key, next)
      const stamps = await stampAgain()
      if (!stamps && !(await items.dependencies.stamp(dependencies))) break
      if (!stamps) continue
      const now = items.now()
      const expiresAt = now + (old.value.sliding || this.lifetime)
      const terms: Terms = { ...termsOf(old, now), stamps, expiresAt }
      const written = await items.write(this.address, {
        packed,
        terms,
        mark,
        over: current.version,
      })
      if (typeof written !== 'string') {
        await items.outdate(this.address)
        return written
      }
      const { item } = await items.find(this.address, 'reload')
      if (item?.value.owner !== old.value.owner) break
      current = { version: item.version, packed: item.value.packed }
    }
    return undefined
  }

  private fail(name: string, cause: unknown): void {
    const what = `The ${name} callback of "${this.address.key}"`
    this.host.items.observer.failed(fault('ERR_OUTPUT_CACHE_CALLBACK', what, cause))
  }
}
