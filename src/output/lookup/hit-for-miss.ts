/**
 * Hit-for-miss, as Varnish calls it: a note that a page could not be shared, so that its requests
 * render at once instead of waiting for each other. Any invalidation ends it.
 */
import type { PageLookup } from './lookup.js'

/** Milliseconds. */
const LIFETIME = 30_000

export function isHitForMiss({ context: { services }, key }: PageLookup): boolean {
  return services.hints.get(`u${key}`) === services.layers.position
}

export function setHitForMiss({ context: { services }, key }: PageLookup, isSet: boolean): void {
  if (isSet) services.hints.set(`u${key}`, services.layers.position, LIFETIME)
  else services.hints.delete(`u${key}`)
}
