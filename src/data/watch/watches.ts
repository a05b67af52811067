import { DATA_TAG } from '../../store/tags.js'
import { type Address, factoryTag, regionTag } from '../item/address.js'
import type { Items } from '../item/items.js'
import type { Stored } from '../item/record.js'
import type { Given } from '../options.js'
import type { RemovalReason } from '../types.js'
import type { Packer } from '../value/packer.js'
import { Watch, type WatchHost } from './watch.js'
import { WatchIndex } from './watch-index.js'

/** Items with callbacks in one process. One more pushes out the oldest, as `underused`. */
export const MAX_WATCHES = 100_000
/** Milliseconds on the cache's clock between two searches for watches whose timer is behind. */
const SWEEP_INTERVAL = 1000

/** The items that have callbacks in this process. It listens for news only while there are any. */
export class Watches implements WatchHost {
  private readonly watches = new Map<string, Watch>()
  private readonly byTag = new WatchIndex<Watch>()
  private readonly byKey = new WatchIndex<Watch>()
  private readonly byFile = new WatchIndex<Watch>()
  private undoings: (() => void)[] = []
  private sweptAt = 0

  constructor(readonly items: Items) {}

  of({ id }: Address): Watch | undefined {
    return this.watches.get(id)
  }

  async add(address: Address, item: Stored, given: Given, packer: Packer<unknown>): Promise<void> {
    if (this.items.isClosed) return
    const replaced = this.of(address)?.end('removed')
    const watch = new Watch(this, address, item, given, packer)
    if (this.watches.size === 0) this.listen()
    this.watches.set(address.id, watch)
    this.follow(watch, new Map([[address.id, item]]))
    await Promise.all([replaced, watch.check(), this.makeRoom()])
  }

  /** An injected clock moves without any timer firing, so each use of the cache looks too. */
  sweep(): Promise<unknown> | undefined {
    if (this.watches.size === 0) return undefined
    const now = this.items.now()
    if (Math.abs(now - this.sweptAt) < SWEEP_INTERVAL) return undefined
    this.sweptAt = now
    const due = [...this.watches.values()].filter((watch) => watch.due <= now)
    return Promise.all(due.map((watch) => watch.check()))
  }

  follow(watch: Watch, items: ReadonlyMap<string, Stored>): void {
    const stamps = [...items.values()].flatMap((item) => item.value.stamps)
    const files = stamps.filter(([kind]) => kind === 'file').map(([, , path]) => path)
    const tags = [...items.values()].flatMap((item) => item.tags)
    this.byKey.set(watch, [...items.keys()])
    this.byTag.set(watch, tags)
    this.byFile.set(watch, files)
  }

  forget(watch: Watch): void {
    for (const index of [this.byTag, this.byKey, this.byFile]) index.delete(watch)
    this.watches.delete(watch.address.id)
    if (this.watches.size === 0) for (const undo of this.undoings.splice(0)) undo()
  }

  /** The item was written or deleted, which also concerns the watches of its descendants. */
  async changed(id: string): Promise<void> {
    await Promise.all(this.byKey.of(id).map((watch) => watch.check()))
  }

  /** Resolves once the watches that these tags concern have looked. */
  async invalidated(tags: readonly string[]): Promise<void> {
    const looks = tags.flatMap((tag) =>
      this.byTag.of(tag).map((watch) => {
        watch.hint ??= reasonFor(watch, tag)
        return watch.check()
      }),
    )
    await Promise.all(looks)
  }

  close(): void {
    for (const watch of this.watches.values()) watch.end()
  }

  private listen(): void {
    const { layers, dependencies } = this.items
    this.undoings = [
      layers.listen({
        invalidated: (tags) => this.invalidated(tags),
        changed: (id) => this.changed(id),
        evicted: (id) => {
          const watch = this.watches.get(id)
          if (watch) watch.hint ??= 'underused'
          this.changed(id)
        },
        reset: () => {
          for (const watch of this.watches.values()) watch.check()
        },
      }),
      dependencies.onFile((path) => {
        for (const watch of this.byFile.of(path)) watch.check()
      }),
    ]
  }

  private async makeRoom(): Promise<void> {
    if (this.watches.size <= MAX_WATCHES) return
    const oldest = this.watches.values().next().value as Watch
    const { layers, observer } = this.items
    const deleted = (async () => layers.delete(oldest.address.id, oldest.item.version))()
    await Promise.all([deleted.catch(observer.failed), oldest.end('underused')])
  }
}

/** A parent's tag gives no reason: the item's stamps will. */
function reasonFor({ address, item }: Watch, tag: string): RemovalReason | undefined {
  if (!item.tags.includes(tag)) return undefined
  const isRemoval = [DATA_TAG, regionTag(address.region), factoryTag(address)].includes(tag)
  return isRemoval ? 'removed' : 'dependencyChanged'
}
