import { performance } from 'node:perf_hooks'
import type { Stamped } from '../../dependencies/dependencies.js'
import type { Dependency } from '../../dependencies/options.js'
import { all, andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Directives } from '../../policy/directives.js'
import type { Mark } from '../../store/layers.js'
import type { Item } from '../../store/store.js'
import { OUTPUT_TAG } from '../../store/tags.js'
import type { Entry, Fragment } from '../entry/entry.js'
import { isPathTag } from '../invalidation/path-tags.js'
import type { Lookup } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import type { CacheServices } from '../services.js'

const NONE: readonly Stamped[] = []

/**
 * Adds dependencies to a page and the fragments in it. Files and sources are stamped now, where
 * something `mayBeStored`. Keys are stamped at the end, since the render may create its own parent,
 * and also now where they exist, since one may end and be made anew after the render has read it.
 */
export function depend(
  { dependencies }: CacheServices,
  everyone: readonly Directives[],
  added: readonly Dependency[],
  mayBeStored: boolean,
): MaybePromise<unknown> {
  const isEarly = ([kind]: Dependency): boolean => mayBeStored && kind !== 'key'
  const parents = added
    .filter(([kind]) => mayBeStored && kind === 'key')
    .map((each) => dependencies.stamp([each]))
  const stamps = andThen(
    all([dependencies.stamp(added.filter(isEarly)), ...parents]),
    ([early, ...found]) => early && [...early, ...found.flatMap((each) => each ?? [])],
  )
  for (const directives of everyone) {
    for (const tag of added.flatMap((each) => dependencies.tagsOf(each))) directives.tags.add(tag)
    directives.stamps.push(stamps)
    directives.dependencies.push(...added)
    andThen(stamps, (found) => {
      directives.lacksStamp ||= !found
    })
    directives.unstamped.push(...added.filter((each) => !isEarly(each)))
  }
  return stamps
}

/** A mark of when the request reached the cache, since it may have loaded its data at any time after. */
export function markOf({ context: { state }, storage }: Lookup<unknown>): MaybePromise<Mark> {
  return storage.mark(performance.now() - state.arrivedAt)
}

/** Takes over what a stored page or fragment stood on, when it is reused without its render. */
export function inherit(directives: Directives, { tags, value }: Item<Entry | Fragment>): void {
  for (const tag of tags) if (tag !== OUTPUT_TAG && !isPathTag(tag)) directives.tags.add(tag)
  for (const each of value.holes) directives.placeholders.set(each[0], each)
  directives.stamps.push(value.stamps)
  directives.dependencies.push(...value.stamps)
}

/** The stamps to store, or `undefined` where a dependency is missing or changed during the render. */
export function stampsOf(
  { services: { dependencies }, state }: CacheContext,
  directives: Directives | undefined,
): MaybePromise<readonly Stamped[] | undefined> {
  if (!directives || directives.stamps.length === 0) return NONE
  // In real time, rounded up, to compare with the times of files.
  const startedAt = Date.now() + 1 - (performance.now() - state.arrivedAt)
  return andThen(
    all([...directives.stamps, dependencies.stamp(directives.unstamped, startedAt)]),
    (lists) => {
      if (lists.includes(undefined)) return undefined
      const stamps = [
        ...new Map(
          lists.flatMap((each) => each ?? []).map((each) => [JSON.stringify(each), each]),
        ).values(),
      ]
      // A watcher's news of a change may still be on its way, so files are read again.
      const files = stamps.filter(([kind]) => kind === 'file')
      const again = dependencies.stamp(
        files.map(([kind, scope, name]) => [kind, scope, name]),
        startedAt,
      )
      return andThen(again, (now) =>
        andThen(dependencies.areCurrent(stamps), (areCurrent) =>
          areCurrent && now?.every((each, index) => each[3] === files[index]?.[3])
            ? stamps
            : undefined,
        ),
      )
    },
  )
}
