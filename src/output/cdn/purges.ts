import { randomUUID } from 'node:crypto'
import { setTimeout as pause } from 'node:timers/promises'
import { OutputCacheError, type Report } from '../../errors.js'
import type { MaybePromise } from '../../maybe-promise.js'
import type { CdnSettings } from '../../policy/cdn.js'
import type { Layers } from '../../store/layers.js'
import { hash } from '../key/text.js'
import type { ParentMarkers } from './parent-markers.js'
import { PurgeQueue } from './purge-queue.js'
import { RecentTags } from './recent-tags.js'
import { type Batch, MAX_TAGS, TagSet } from './tag-set.js'
import { cdnTag, isCalledTag, isDataTag, isFactoryTag, isSourceTag } from './tags.js'

/**
 * Milliseconds. A purge leaves one to two ticks after the layers have its invalidation. By then the
 * other processes have heard, and the old pages that were on their way have reached the CDN.
 */
const TICK = 200
/** Milliseconds for which one process speaks for all that see the same change. */
const CLAIM_DURATION = 350
/** Milliseconds by which a claim may reach the store after its invalidation. */
const CLAIM_DELAY = 50
/** A change of more tags than this is claimed as a whole. */
const MAX_CLAIMS = 100
const CLOSE_TIMEOUT = 2000
const CLOSE_INTERVAL = 20

/** Turns this process's invalidations into purges of the CDN. Nothing here throws or is waited for. */
export class Purges {
  /** The tags of the pages that the CDN has lately been given. */
  readonly given: RecentTags = new RecentTags()
  private readonly holder = randomUUID()
  private readonly queues: readonly PurgeQueue[]
  /** The tags of this tick and of the one before. */
  private readonly gathering: TagSet
  private readonly settling: TagSet
  /** Purged while a shared layer lacked their invalidation, so the CDN may have the old pages again. */
  private readonly owed: TagSet
  private timer: NodeJS.Timeout | undefined
  /** Invalidations that wait for a store, and so are in no set yet. */
  private pending = 0
  private isClosed = false

  constructor(
    private readonly cdn: CdnSettings,
    private readonly layers: Layers,
    private readonly markers: ParentMarkers,
    private readonly report: Report,
  ) {
    const overflowed = (): void => {
      const message = `More than ${MAX_TAGS} tags waited for ${cdn.name}, so all its pages are purged.`
      report(new OutputCacheError('ERR_OUTPUT_CACHE_CDN', message))
    }
    const servers = cdn.servers.length > 0 ? cdn.servers : [undefined]
    this.queues = servers.map((server) => new PurgeQueue(cdn, server, report, overflowed))
    this.gathering = new TagSet(overflowed)
    this.settling = new TagSet(overflowed)
    this.owed = new TagSet(overflowed)
  }

  /** Purges the store's `tags` once the layers have answered with `delivery`. */
  after(delivery: MaybePromise<unknown>, tags: readonly string[], soft: boolean): void {
    const called = tags.filter(isCalledTag)
    // For `heard` in the other processes. This one purges whoever has the claim.
    const claimed = called.length > 0 && this.claim(called, TICK, this.holder)
    void this.track(async () => {
      const isDelivered = await Promise.resolve(delivery).then(
        () => true,
        () => false,
      )
      if (!isDelivered) {
        const all = tags.filter((tag) => !isFactoryTag(tag))
        this.owed.add({ tags: all.map(cdnTag), soft })
        return this.add(all, soft)
      }
      this.once(tags.filter(isSourceTag))
      const [marked] = await Promise.all([this.markers.marked(tags.filter(isDataTag)), claimed])
      this.add([...called, ...marked], soft)
    })
  }

  /**
   * Another process has invalidated these tags, and claims them for a tick, until its purge may leave.
   * If the claim is over, the news came late, and this process may have given the CDN an old page since.
   */
  heard(tags: readonly string[], soft: boolean): void {
    const called = tags.filter(isCalledTag)
    const given = called.filter((tag) => this.given.has(cdnTag(tag)))
    if (given.length === 0 || this.pending >= MAX_TAGS) return
    void this.track(async () => {
      await pause(CLAIM_DELAY)
      if (await this.claim(called, TICK)) this.add(given, soft)
    })
  }

  /** Purges the store's `tags`. */
  add(tags: readonly string[], soft = false): void {
    if (tags.length === 0) return
    if (this.isClosed) {
      this.reportUndelivered()
      return
    }
    this.gathering.add({ tags: tags.map(cdnTag), soft })
    this.timer ??= setTimeout(() => this.tick(), TICK)
    this.timer.ref()
  }

  /**
   * The same for a change that other processes see too. The first to claim a tag purges it after its
   * claim has ended, so that purge also comes after the change of any process that found it claimed.
   */
  once(tags: readonly string[]): void {
    if (tags.length === 0) return
    if (!this.layers.base.store.shared || this.pending >= MAX_TAGS || this.isClosed) {
      this.add(tags)
      return
    }
    const groups = tags.length > MAX_CLAIMS ? [tags.toSorted()] : tags.map((tag) => [tag])
    void this.track(async () => {
      const areOurs = await Promise.all(groups.map((group) => this.claim(group, CLAIM_DURATION)))
      if (!areOurs.includes(true)) return
      await pause(CLAIM_DURATION)
      this.add(groups.filter((_, index) => areOurs[index]).flat())
    })
  }

  /** Waits for what is queued, within a bound, and reports it if any is left. */
  async close(): Promise<void> {
    for (const queue of this.queues) queue.hurry()
    const deadline = performance.now() + CLOSE_TIMEOUT
    while (!this.isIdle() && performance.now() < deadline) await pause(CLOSE_INTERVAL)
    if (!this.isIdle() || this.owed.size > 0) this.reportUndelivered()
    this.isClosed = true
    clearTimeout(this.timer)
    for (const queue of this.queues) queue.close()
  }

  private isIdle(): boolean {
    const waiting = this.pending + this.gathering.size + this.settling.size
    return waiting === 0 && this.queues.every((queue) => queue.isIdle)
  }

  private async track(work: () => Promise<void>): Promise<void> {
    this.pending++
    await work()
    this.pending--
  }

  /** Where the store cannot tell, every process purges. */
  private async claim(
    tags: readonly string[],
    duration: number,
    holder: string = randomUUID(),
  ): Promise<boolean> {
    if (!this.layers.base.store.shared) return true
    const key = `purge:${hash(JSON.stringify(tags))}`
    try {
      const state = this.layers.base.call((store) => store.lease?.(key, holder, duration))
      return (await state) !== 'held'
    } catch {
      return true
    }
  }

  private tick(): void {
    const send = (batch: Batch): void => {
      for (const queue of this.queues) queue.add(batch)
    }
    this.settling.drain(send)
    this.gathering.drain((batch) => this.settling.add(batch))
    // A store delivers what it has queued before it takes calls again.
    if (this.layers.isAvailable()) this.owed.drain((batch) => this.settling.add(batch))
    const isBusy = this.settling.size > 0
    this.timer = isBusy || this.owed.size > 0 ? setTimeout(() => this.tick(), TICK) : undefined
    if (!isBusy) this.timer?.unref()
  }

  private reportUndelivered(): void {
    const message = `The cache was closed with purges that ${this.cdn.name} has not confirmed.`
    this.report(new OutputCacheError('ERR_OUTPUT_CACHE_UNDELIVERED', message))
  }
}
