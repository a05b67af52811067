import { conflict } from '../options/check.js'
import { isStoredAt } from './policy.js'
import type { PolicyValues, VaryValues } from './table.js'

/**
 * Throws where one of `own` would have no effect among `merged`, the values that it ends up with.
 * The reverse is allowed: a route may well override a value so that one of its profile's falls idle.
 */
export function checkPairs(own: PolicyValues, merged: PolicyValues, path: string): void {
  const { location } = merged
  checkVaryPairs({ ...merged, ignoreParams: own.ignoreParams ?? [] }, path)
  if (own.targetedHeaders?.length && merged.duration !== undefined) {
    conflict(
      at(path, 'targetedHeaders'),
      'has no effect with a "duration", which overrides the headers',
    )
  }
  if (own.clientDuration !== undefined && (location === 'server' || location === 'none')) {
    conflict(
      at(path, 'clientDuration'),
      `contradicts location '${location}', which gives clients none`,
    )
  }
  for (const name of ['sliding', 'early', 'cdnDuration'] as const) {
    if (own[name] && location !== undefined && !isStoredAt(location)) {
      conflict(
        at(path, name),
        `contradicts location '${location}', which stores nothing on the server`,
      )
    }
  }
}

export function checkVaryPairs(values: VaryValues, path: string): void {
  if (values.ignoreParams?.length && Array.isArray(values.varyByParam)) {
    conflict(at(path, 'ignoreParams'), `applies only where "varyByParam" is '*'`)
  }
}

/** Throws where a route's own option lacks another that neither its profile nor `defaults` gives. */
export function checkNeeds(own: PolicyValues, merged: PolicyValues, path: string): void {
  const { sliding, duration, maxDuration } = merged
  if (sliding && duration === undefined && own.sliding) {
    conflict(at(path, 'sliding'), 'needs a "duration" to restart')
  }
  if (own.ignoreCacheControl && duration === undefined) {
    conflict(at(path, 'ignoreCacheControl'), 'needs a "duration" to put in the header\'s place')
  }
  if (own.maxDuration !== undefined && !sliding) {
    conflict(at(path, 'maxDuration'), 'caps a sliding lifetime, and needs "sliding: true"')
  }
  if (own.maxDuration !== undefined && (maxDuration as number) < (duration ?? 0)) {
    conflict(at(path, 'maxDuration'), 'is shorter than "duration"')
  }
}

function at(path: string, name: string): string {
  return path ? `${path}.${name}` : name
}
