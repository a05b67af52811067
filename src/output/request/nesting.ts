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
  return services.settings.now() < seen.at + Math.max(policy.duration ?? 0, MIN_MEMORY)
}

/** A request that `outer` has looked up, or let through as `nested`, has reached an inner `cached()`. */
export function noteInner(outer: CacheContext): void {
  const { hints, settings, layers } = outer.services
  const key = `i${resourceKey(outer)}`
  const seen: Sighting = { at: settings.now(), position: layers.position }
  const known = hints.get<Sighting>(key)
  outer.policy.hasInner = true
  if (known) Object.assign(known, seen)
  else hints.set(key, seen, Number.POSITIVE_INFINITY)
}
