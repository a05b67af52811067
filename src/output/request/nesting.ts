import { OUTPUT_TAG } from '../../store/tags.js'
import { resourceKey } from '../key/key.js'
import type { CacheContext } from './context.js'

/** Milliseconds for which an inner `cached()` is remembered at least. */
const MIN_MEMORY = 30_000

interface Sighting {
  at: number
  /** In the order of invalidations. */
  position: number
}

/**
 * Whether requests for this resource go on to an inner `cached()`. Then no hit may be served here,
 * and nothing stored here: what does not get that far was stopped by the middleware in between.
 * That holds until `clear()`, or until no request has got that far for one `duration`.
 */
export function isServedFurtherIn(context: CacheContext): boolean {
  const { services, policy } = context
  const seen = policy.hasInner
    ? services.hints.get<Sighting>(`i${resourceKey(context)}`)
    : undefined
  if (!seen || services.layers.invalidatedSince(seen.position, [OUTPUT_TAG])) return false
  context.sighting = seen
  return services.settings.now() < seen.at + Math.max(policy.duration ?? 0, MIN_MEMORY)
}

/** An inner `cached()` takes the request over from `outer`. */
export function takeOverFrom(outer: CacheContext): void {
  const { services, sighting } = outer
  const seen: Sighting = { at: services.settings.now(), position: services.layers.position }
  if (sighting) Object.assign(sighting, seen)
  // Only a request that was looked up out there says anything about the requests that will be.
  else if (outer.baseKey !== '') {
    outer.policy.hasInner = true
    services.hints.set(`i${resourceKey(outer)}`, seen, Number.POSITIVE_INFINITY)
  }
  outer.standDown?.()
}
