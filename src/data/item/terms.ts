import { randomUUID } from 'node:crypto'
import type { Stamped } from '../../dependencies/dependencies.js'
import type { Clock } from '../../store/clock.js'
import type { Priority } from '../../store/store.js'
import { userTagsOf } from '../../store/tags.js'
import type { Given } from '../options.js'
import { type DataRecord, expiryOf, type Stored } from './record.js'

/** Milliseconds for which readers keep the old value while `onUpdate` runs. */
export const GRACE = 60_000

/** All about an item but its value. */
export interface Terms extends Omit<DataRecord, 'packed'> {
  readonly expiresAt: number
  readonly priority: Priority
  /** As the user wrote them. */
  readonly tags: readonly string[]
}

export const PLAIN: Terms = {
  expiresAt: Number.POSITIVE_INFINITY,
  sliding: 0,
  priority: 'normal',
  tags: [],
  stamps: [],
  grace: 0,
  owner: '',
}

/** The terms that an item keeps through a write at `now`, which counts as a use. */
export function termsOf(item: Stored, now: number): Terms {
  const { stamps, sliding, grace, owner } = item.value
  const expiresAt = sliding > 0 ? now + sliding : expiryOf(item)
  const { priority } = item
  return { expiresAt, sliding, priority, tags: userTagsOf(item.tags), stamps, grace, owner }
}

/** `base`, with what was given in its place. `stamps` are those of the given dependencies. */
export function revise(
  base: Terms,
  given: Given,
  stamps: readonly Stamped[],
  clock: Clock,
  now: number = clock(),
): Terms {
  const { lifetime, dependencies, priority = base.priority, tags = base.tags } = given
  const length = lifetime?.length ?? 0
  return {
    ...base,
    priority,
    tags,
    ...(dependencies && { stamps }),
    ...(lifetime && {
      expiresAt:
        lifetime.expiresAt === undefined ? now + length : clock.fromWall(lifetime.expiresAt),
      sliding: lifetime.isSliding ? length : 0,
    }),
    ...(hasCallbacks(given) && { owner: randomUUID(), grace: given.onUpdate ? GRACE : 0 }),
  }
}

export function hasCallbacks({ onRemoved, onUpdate }: Given): boolean {
  return onRemoved !== undefined || onUpdate !== undefined
}
