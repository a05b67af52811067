import { createHash } from 'node:crypto'
import { isDeepStrictEqual } from 'node:util'
import type { Dependency } from '../dependencies/options.js'
import { defaultsOf, type Filled } from '../options/table.js'
import { NO_CALLBACKS, type Validator, type VaryFunction } from './callbacks.js'
import type { Location } from './options.js'
import { POLICY, POLICY_IN_KEY, type PolicyValues } from './table.js'
import { type VaryRule, varyRuleOf } from './vary-rule.js'

/** The options that a policy holds only as part of `vary`, `varyFunction` or `dependencies`. */
const COMBINED = [
  'varyByParam',
  'ignoreParams',
  'varyByHeader',
  'varyByCookie',
  'varyByCustom',
  'dependsOn',
  'sqlDependency',
] as const

/** Each option under its own name, with its default, and what is made from several of them. */
interface Options extends Omit<Filled<typeof POLICY>, (typeof COMBINED)[number] | 'validate'> {
  readonly vary: VaryRule
  readonly varyFunction: VaryFunction<unknown> | undefined
  readonly dependencies: readonly Dependency[]
  readonly validators: readonly Validator<unknown>[]
}

/** The options in force at one position in the middleware. Durations are milliseconds. */
export interface Policy extends Options {
  /** Starts every key, and is the same in every process that runs the same code. */
  readonly id: string
  /** What the routes and profiles gave, for an inner `cached()` to build on. */
  readonly values: PolicyValues
  /** The ordinal or `id` of each `cached()` that the request has passed, this one included. */
  readonly position: readonly (number | string)[]
  /** The name of the route's own options. */
  readonly mount: string
  /** Set once a request has gone on from here to an inner `cached()`. */
  hasInner: boolean
}

const DEFAULTS: Filled<typeof POLICY> = defaultsOf(POLICY, NO_CALLBACKS)

/** What every digest holds, in this order. It is a stored format: a change loses every page. */
const ALWAYS_IN_KEY: readonly (keyof Options)[] = [
  'duration',
  'location',
  'clientDuration',
  'noStore',
  'vary',
  'varyFunction',
  'varyByHost',
  'omitVaryStar',
  'credentials',
  'statuses',
  'tags',
  'dependencies',
  'sliding',
  'maxDuration',
  'staleWhileRevalidate',
  'staleIfError',
  'compress',
  'etag',
  'validUntilExpires',
  'targetedHeaders',
]

export function isStoredAt(location: Location): boolean {
  return location === 'any' || location === 'server' || location === 'serverAndClient'
}

/** Without a duration the app's `Cache-Control` is the policy, whatever a profile or default says. */
export function ignoresCacheControl(policy: Policy): boolean {
  return policy.ignoreCacheControl && policy.duration !== undefined
}

export function createPolicy(
  defaults: PolicyValues,
  values: PolicyValues,
  position: readonly (number | string)[],
  mount = '',
): Policy {
  const given = { ...DEFAULTS, ...defaults, ...values }
  const options: Options = {
    ...given,
    vary: varyRuleOf(given),
    varyFunction: typeof given.varyByCustom === 'function' ? given.varyByCustom : undefined,
    dependencies: [...(given.dependsOn ?? []), ...(given.sqlDependency ?? [])],
    validators: given.validate,
  }
  const id = digest([position, shapeOf(options)])
  return { ...options, id, values, position, mount, hasInner: false }
}

/** What shapes a stored entry. An option that came after release 0.1 counts only where it is set. */
function shapeOf(options: Options): object {
  const covered: readonly string[] = [...ALWAYS_IN_KEY, ...COMBINED]
  const later = (Object.keys(POLICY_IN_KEY) as (keyof Options & keyof PolicyValues)[])
    .filter((name) => !covered.includes(name) && !isDeepStrictEqual(options[name], DEFAULTS[name]))
    .sort()
  return Object.fromEntries([...ALWAYS_IN_KEY, ...later].map((name) => [name, options[name]]))
}

/** A short name for plain data. A function counts only as being there. */
export function digest(data: unknown): string {
  const text = JSON.stringify(data, (_, value) => (typeof value === 'function' ? true : value))
  return createHash('sha256').update(text).digest('base64url').slice(0, 12)
}
