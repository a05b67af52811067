import { SLIDING_SLACK } from '../../store/layers.js'
import type { Item } from '../../store/store.js'
import type { Entry } from '../entry/entry.js'
import { guard } from '../faults.js'
import type { PageLookup } from './lookup.js'

/** Restarts a sliding lifetime, and returns the freshness that the entry then has. */
export function slide(
  { context: { services }, storage, record, key, baseKey }: PageLookup,
  item: Item<Entry>,
  now: number,
  freshness: number,
): number {
  const { lifetime, keep, slidesUntil } = item.value.terms
  if (slidesUntil === undefined || freshness <= 0) return freshness
  const expiresAt = Math.min(now + lifetime, item.storedAt + slidesUntil) + keep
  const gained = expiresAt - item.expiresAt
  if (gained <= 0) return freshness

  const slack = lifetime * SLIDING_SLACK
  guard(services, () => storage.touch(key, item, expiresAt, slack))
  if (record && record.expiresAt < expiresAt) {
    guard(services, () => storage.touch(baseKey, record, expiresAt, slack))
  }
  return freshness + gained
}
