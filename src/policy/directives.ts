import type { Stamped } from '../dependencies/dependencies.js'
import type { Dependency } from '../dependencies/options.js'
import type { MaybePromise } from '../maybe-promise.js'
import { isStoredAt, type Policy } from './policy.js'
import { NO_VARY, type VaryRule } from './vary-rule.js'

/** Most restrictive first. */
export const CACHEABILITIES = [
  'noCache',
  'server',
  'private',
  'serverAndPrivate',
  'public',
] as const

/**
 * Who may cache a response, most restrictive first: `noCache` (nobody, without asking again),
 * `server` (this server), `private` (browsers), `serverAndPrivate` (both) and `public` (proxies
 * too).
 */
export type Cacheability = (typeof CACHEABILITIES)[number]

/** A name in `validators`, and the JSON data to call it with. */
export type Validation = readonly [name: string, data?: unknown]

/** A placeholder in a page, and the name in `substitutions` and the JSON data that fill it. */
export type Placeholder = readonly [placeholder: string, name: string, data?: unknown]

/** What the calls on one response's `outputCache` add up to. Times are milliseconds. */
export class Directives {
  cacheability: Cacheability | undefined
  expires: number | undefined
  maxAge: number | undefined
  sharedMaxAge: number | undefined
  sliding: boolean | undefined
  validUntilExpires: boolean | undefined
  omitVaryStar: boolean | undefined
  noStore = false
  noServerCaching = false
  /** A call had a bad argument, so what the handler meant is unknown. */
  faulty = false
  vary: VaryRule = NO_VARY
  readonly extensions = new Set<string>()
  /** Headers that are for this response alone. */
  readonly privateFields = new Set<string>()
  readonly validations: Validation[] = []
  /** As the store knows them. */
  readonly tags = new Set<string>()
  /** The states of its dependencies, in lists. One is `undefined` where a state could not be had. */
  readonly stamps: MaybePromise<readonly Stamped[] | undefined>[] = []
  readonly unstamped: Dependency[] = []
  /** All that it depends on, for whoever cannot wait for `stamps`. */
  readonly dependencies: (Dependency | Stamped)[] = []
  /** One of `stamps` has turned out to be `undefined`. */
  lacksStamp = false
  /** By placeholder. */
  readonly placeholders = new Map<string, Placeholder>()
  /** When the first of the fragments in it expires. Unlike `expires`, it makes nothing cacheable. */
  ceiling: number | undefined
  /** A fragment in it varies by an inline function. */
  hasHiddenVary = false
  /** A call has set something that only a whole page can remember. */
  speaksForPage = false
}

export function stricter(a: Cacheability, b: Cacheability | undefined): Cacheability {
  return b !== undefined && CACHEABILITIES.indexOf(b) < CACHEABILITIES.indexOf(a) ? b : a
}

/** The smallest of the values that are given. */
export function least(...values: (number | undefined)[]): number | undefined {
  let result: number | undefined
  for (const value of values) {
    if (value !== undefined && (result === undefined || value < result)) result = value
  }
  return result
}

/** Why the policy or the per-response calls keep the page off the server, if they do. */
export function keptOffServer(
  policy: Policy,
  directives: Directives | undefined,
): 'no-store' | 'location' | undefined {
  if (directives?.noStore) return 'no-store'
  return isStoredAt(policy.location) && !directives?.noServerCaching ? undefined : 'location'
}

/** Milliseconds from `now` to the time given to `setExpires`. */
export function untilExpiry(directives: Directives | undefined, now: number): number | undefined {
  return directives?.expires === undefined ? undefined : Math.max(0, directives.expires - now)
}

/** Milliseconds from `now` until a fragment in the page expires. */
export function untilCeiling(directives: Directives | undefined, now: number): number | undefined {
  return directives?.ceiling === undefined ? undefined : Math.max(0, directives.ceiling - now)
}

/** The lifetime on the server that the per-response calls allow. */
export function directedLifetime(
  directives: Directives | undefined,
  now: number,
): number | undefined {
  return least(untilExpiry(directives, now), directives?.sharedMaxAge ?? directives?.maxAge)
}

/** How long a sliding page may live in all, or `undefined` where it does not slide. */
export function slidingLimit(
  policy: Policy,
  directives: Directives | undefined,
  now: number,
): number | undefined {
  if (!(directives?.sliding ?? policy.sliding)) return undefined
  return least(
    Number.MAX_SAFE_INTEGER,
    policy.maxDuration,
    untilExpiry(directives, now),
    untilCeiling(directives, now),
  )
}
