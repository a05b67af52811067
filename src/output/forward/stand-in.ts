import { freshnessOf } from '../entry/entry.js'
import { mayStandInForError } from '../lookup/freshness.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { Way } from '../serve/hit.js'
import { Hit } from '../serve/hit.js'

/** The stale page that may answer in place of a render, if the lookup found one (RFC 5861 §4). */
export function standInFor(lookup: PageLookup, way: Way): Hit | undefined {
  const { context, item } = lookup
  const { settings, layers } = context.services
  const now = settings.now()
  if (!item || context.policy.dryRun || !mayStandInForError(context, item, now)) return undefined
  // It may have been removed since the request arrived.
  if (layers.invalidatedSince(context.state.position, item.tags) === 'hard') return undefined
  return new Hit(lookup, item, now, freshnessOf(item, now), way)
}
