import { type Dependencies, keyTag, type Stamped } from '../../dependencies/dependencies.js'
import type { Dependency } from '../../dependencies/options.js'
import { OutputCacheError } from '../../errors.js'
import { attempt } from '../../maybe-promise.js'
import type { Clock } from '../../store/clock.js'
import type { Layers, Mark } from '../../store/layers.js'
import { DATA_TAG, userTag } from '../../store/tags.js'
import type { DataObserver } from '../observer.js'
import { type Address, factoryTag, regionTag } from './address.js'
import { Ancestry } from './parents.js'
import { type Packed, recordCodec, type Stored } from './record.js'
import type { Terms } from './terms.js'

export interface Found {
  /** The item, unless it is missing or out of date. */
  readonly item: Stored | undefined
  /** The version in the layers, for a write that must replace just that. */
  readonly version: number | null
}

export interface Write {
  readonly packed: Packed
  readonly terms: Terms
  readonly mark: Mark
  /** As `Found` has it. Without one, any version is replaced. */
  readonly over?: number | null
  readonly extraTags?: readonly string[]
}

/** Single reads and writes of data items in the layers. Every fault is thrown. */
export class Items {
  isClosed = false

  constructor(
    readonly layers: Layers,
    readonly dependencies: Dependencies,
    readonly now: Clock,
    readonly observer: DataObserver,
  ) {}

  /** `reload` reads past this process's copies. */
  async find({ id }: Address, how: 'get' | 'reload', ancestry?: Ancestry): Promise<Found> {
    this.checkOpen()
    // A change that a source announced in this turn reaches the layers in a microtask.
    await Promise.resolve()
    const item = await this.layers[how](id, recordCodec)
    if (!item) return { item, version: null }
    const isCurrent = await (ancestry ?? this.ancestry()).isCurrent(item)
    return { item: isCurrent ? item : undefined, version: item.version }
  }

  ancestry(): Ancestry {
    return new Ancestry(this.layers, this.dependencies)
  }

  async mark(): Promise<Mark> {
    this.checkOpen()
    return this.layers.mark()
  }

  /**
   * Stamps the dependencies of a value that is about to be computed. The function returned gives
   * the stamps to store afterwards, or `undefined` if one is missing or has changed meanwhile.
   */
  async stampAround(
    dependencies: readonly Dependency[] = [],
  ): Promise<() => Promise<Stamped[] | undefined>> {
    const early = await Promise.all(dependencies.map((each) => this.dependencies.stamp([each])))
    // The computation may itself create a parent.
    const missing = dependencies.filter((_, index) => !early[index])
    return async () => {
      if (missing.some(([kind]) => kind !== 'key')) return undefined
      const stamps = early.flatMap((each) => each ?? [])
      const late = await this.dependencies.stamp(missing)
      return late && (await this.dependencies.areCurrent(stamps)) ? [...stamps, ...late] : undefined
    }
  }

  tagsOf(
    { region }: Address,
    tags: readonly string[],
    dependencies: readonly (Dependency | Stamped)[],
  ): string[] {
    const theirs = dependencies.flatMap((each) => this.dependencies.tagsOf(each))
    return [...new Set([DATA_TAG, regionTag(region), ...tags.map(userTag), ...theirs])]
  }

  async write(address: Address, write: Write): Promise<Stored | 'conflict' | 'invalidated'> {
    this.checkOpen()
    const { packed, terms, mark, over, extraTags = [] } = write
    const { stamps, sliding, grace, owner, priority } = terms
    const item: Stored = {
      value: { packed, stamps, sliding, grace, owner },
      tags: [...this.tagsOf(address, terms.tags, stamps), ...extraTags],
      priority,
      storedAt: this.now(),
      expiresAt: terms.expiresAt + grace,
      version: 0,
      staleAt: undefined,
    }
    const result = await this.layers.set(address.id, item, recordCodec, mark, over)
    if (result === 'full') {
      throw new OutputCacheError(
        'ERR_OUTPUT_CACHE_VALUE',
        `The ${this.layers.base.store.name} store has no room for the value of "${address.key}" ` +
          `(${packed.bytes.length} bytes, priority ${priority}).`,
      )
    }
    if (typeof result !== 'number') return result
    this.observer.stored(address, result, packed.bytes.length)
    return { ...item, version: result }
  }

  /**
   * Ends what was made from the item's last value or its absence, or is being made from it, and the
   * run of its factory. The write before it stands whatever happens here, so a fault is only reported.
   */
  async outdate(address: Address): Promise<void> {
    const tags = [keyTag(address.region, address.key), factoryTag(address)]
    await attempt(() => this.layers.invalidate(tags, false), this.observer.failed)
  }

  checkOpen(): void {
    if (!this.isClosed) return
    throw new OutputCacheError('ERR_OUTPUT_CACHE_UNAVAILABLE', 'The data cache is closed.')
  }
}
