import {
  Dependencies,
  keyTag,
  type Lineage,
  type Stamped,
} from '../../dependencies/dependencies.js'
import type { Dependency, Sources } from '../../dependencies/options.js'
import type { Report } from '../../errors.js'
import { all, andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Layers } from '../../store/layers.js'
import { addressOf } from './address.js'
import { expiryOf, recordCodec, type Stored } from './record.js'

/** Generations above an item. A longer chain counts as broken. */
export const MAX_DEPTH = 128

/** One look at an item's dependencies, and at those of its parents in turn. */
export class Ancestry {
  /** The parents met so far, by their key in the layers. */
  readonly parents: Map<string, Stored> = new Map()

  constructor(
    private readonly layers: Layers,
    private readonly dependencies: Dependencies,
  ) {}

  /** Whether all that `item` was made from is unchanged. Throws where a parent cannot be read. */
  isCurrent(item: Stored, depth = 0): MaybePromise<boolean> {
    // Data is never served stale, so a soft invalidation counts as a hard one.
    if (item.staleAt !== undefined) return false
    const { stamps } = item.value
    if (stamps.length === 0) return true
    if (depth >= MAX_DEPTH) return false
    const answers = stamps
      .filter(([kind]) => kind === 'key')
      .map(([, region, key, version]) => this.stands(addressOf(region, key).id, version, depth + 1))
    answers.push(this.dependencies.areCurrent(stamps.filter(([kind]) => kind !== 'key')))
    return andThen(all(answers), (each) => each.every(Boolean))
  }

  private stands(id: string, version: string, depth: number): MaybePromise<boolean> {
    // An older version is this process's copy, and the news of its replacement is on its way.
    const found = andThen(this.layers.get(id, recordCodec), (copy) =>
      copy && copy.version < Number(version) ? this.layers.reload(id, recordCodec) : copy,
    )
    return andThen(found, (parent) => {
      if (!parent || String(parent.version) !== version) return false
      // Reached by two paths, it is judged on the first.
      if (this.parents.has(id)) return true
      this.parents.set(id, parent)
      return this.isCurrent(parent, depth)
    })
  }
}

/** Dependencies whose `keys` are the data items in `layers`. */
export function dependenciesOver(layers: Layers, known: Sources, report: Report): Dependencies {
  const dependencies: Dependencies = new Dependencies(
    known,
    layers,
    (region, key) => parentVersion(layers, dependencies, region, key),
    report,
  )
  return dependencies
}

/** The data items among `dependencies` and above them, or `undefined` where one is missing. */
export function lineageOf(
  layers: Layers,
  dependencies: readonly (Dependency | Stamped)[],
): MaybePromise<Lineage | undefined> {
  const tags = new Set<string>()
  const met = new Set<string>()
  const stamps: Stamped[] = []
  let expiresAt = Number.POSITIVE_INFINITY
  const climb = (from: typeof dependencies, depth: number): MaybePromise<boolean> => {
    const answers = from.map(([kind, region, key]) => {
      const { id } = addressOf(region, key)
      if (kind !== 'key' || met.has(id)) return true
      met.add(id)
      return andThen(layers.get(id, recordCodec), (item) => {
        if (!item || item.staleAt !== undefined || depth >= MAX_DEPTH) return false
        for (const tag of [keyTag(region, key), ...item.tags]) tags.add(tag)
        stamps.push(...item.value.stamps)
        expiresAt = Math.min(expiresAt, expiryOf(item))
        return climb(item.value.stamps, depth + 1)
      })
    })
    return andThen(all(answers), (each) => each.every(Boolean))
  }
  return andThen(climb(dependencies, 0), (isWhole) =>
    isWhole ? { tags: [...tags], stamps, expiresAt } : undefined,
  )
}

function parentVersion(
  layers: Layers,
  dependencies: Dependencies,
  region: string,
  key: string,
): MaybePromise<number | undefined> {
  return andThen(layers.get(addressOf(region, key).id, recordCodec), (item) => {
    if (!item || item.staleAt !== undefined) return undefined
    if (item.value.stamps.length === 0) return item.version
    const isCurrent = new Ancestry(layers, dependencies).isCurrent(item, 1)
    return andThen(isCurrent, (yes) => (yes ? item.version : undefined))
  })
}
