import { type Check, conflict, invalid, named, unknownName } from '../options/check.js'
import { checkOf, type Given } from '../options/table.js'
import type { Callbacks } from './callbacks.js'
import { checkNeeds, checkPairs } from './conflicts.js'
import { createPolicy, digest, type Policy } from './policy.js'
import { POLICY, type PolicyValues, ROUTE } from './table.js'
import { type VaryRule, varyRuleOf } from './vary-rule.js'

/** One call of `cached()`. */
export interface Mount {
  /** What it varies by where it stands alone. */
  readonly vary: VaryRule
  /** The same for these two options. */
  readonly alone: Pick<PolicyValues, 'cdnDuration' | 'dependsOn'>
  readonly id: string | undefined
  /** Equal for calls with equal options. */
  readonly name: string
  /** How many calls with equal options came before it. */
  readonly ordinal: number
  /** Its policy, under that of the `cached()` which the request passed before. `label` enters its keys. */
  policy(outer: Policy | undefined, label: number | string): Policy
}

interface ProfileSet {
  readonly profiles: ReadonlyMap<string, PolicyValues>
  readonly defaults: PolicyValues
}

/** The calls of `cached()` that had the same options. */
interface Route {
  readonly values: PolicyValues
  mounts: number
}

/** Distinct route options remembered, for an app that calls `cached()` on every request. */
const MAX_ROUTES = 10_000

/** The named profiles and the defaults, and the routes that build on them. */
export class Profiles {
  private readonly check: Check<PolicyValues>
  private readonly checkRoute: Check<Given<typeof ROUTE>>
  private readonly defaults: PolicyValues
  private readonly routes = new Map<string, Route>()
  private current: ProfileSet
  private unlisted = MAX_ROUTES
  /** Grows each time that the profiles are replaced. */
  generation = 0
  /** Whether any route has had `early`. */
  hasEarly = false

  constructor(callbacks: Callbacks, profiles: unknown, defaults: unknown, base: PolicyValues) {
    this.check = withPairs(checkOf(POLICY, callbacks))
    this.checkRoute = withPairs(checkOf(ROUTE, callbacks))
    this.defaults = { ...base, ...this.check(defaults, 'defaults') }
    this.current = this.build(profiles)
  }

  /** Throws, and changes nothing, where a profile is bad or one that a route uses is missing. */
  replace(profiles: unknown): void {
    const next = this.build(profiles)
    for (const { values } of this.routes.values()) resolveRoute(next, values)
    this.current = next
    this.generation++
    this.hasEarly ||= [next.defaults, ...next.profiles.values()].some((values) => values.early)
  }

  mount(options: unknown = {}): Mount {
    const { id, ...own } = this.checkRoute(expand(options), '')
    const alone = { ...this.current.defaults, ...resolveRoute(this.current, own) }
    const name = digest(Object.entries(own).sort(([a], [b]) => (a < b ? -1 : 1)))
    const ordinal = this.register(name, own, id === undefined)
    this.hasEarly ||= alone.early === true
    const top = {}
    let set = this.current
    let policies = new WeakMap<object, Policy>()
    return {
      vary: varyRuleOf(alone),
      ...{ id, name, ordinal, alone },
      policy: (outer, label) => {
        if (set !== this.current) {
          set = this.current
          policies = new WeakMap()
        }
        let policy = policies.get(outer ?? top)
        if (!policy) {
          policy = policyAt(set, own, name, label, outer)
          policies.set(outer ?? top, policy)
          this.hasEarly ||= policy.early
        }
        return policy
      },
    }
  }

  /** Whether a `cached()` of this process has options of that name. */
  hasRoute(name: string): boolean {
    return this.routes.has(name)
  }

  /** Returns the ordinal, so that two routes for one path, behind different guards, never share a page. */
  private register(name: string, values: PolicyValues, isCounted: boolean): number {
    const route = this.routes.get(name) ?? { values, mounts: 0 }
    if (!this.routes.has(name) && this.routes.size >= MAX_ROUTES) return this.unlisted++
    this.routes.set(name, route)
    return isCounted ? route.mounts++ : 0
  }

  private build(profiles: unknown): ProfileSet {
    const given = named(this.check)(profiles, 'profiles')
    const resolved = new Map<string, PolicyValues>()
    for (const [name, values] of given) {
      resolved.set(name, withProfile(given, values, `profiles.${name}.profile`, [name]))
    }
    const defaults = withProfile(given, this.defaults, 'defaults.profile', [])
    for (const [name, values] of resolved) {
      // A profile may leave its duration to the routes.
      const own = { ...values, sliding: false, ignoreCacheControl: false }
      checkNeeds(own, { ...defaults, ...values }, `profiles.${name}`)
    }
    return { profiles: resolved, defaults }
  }
}

/** Adds the checks of options against each other. */
function withPairs<Values extends PolicyValues>(check: Check<Values>): Check<Values> {
  return (value, option) => {
    const values = check(value, option)
    checkPairs(values, values, option)
    return values
  }
}

function expand(options: unknown): unknown {
  if (options === false) return { enabled: false }
  if (typeof options === 'string') return { profile: options }
  if (typeof options === 'object' && options !== null) return options
  return invalid(
    'options',
    options,
    "an object such as { duration: 60 }, a profile's name or false",
  )
}

function withProfile(
  profiles: ReadonlyMap<string, PolicyValues>,
  values: PolicyValues,
  option: string,
  seen: readonly string[],
): PolicyValues {
  const name = values.profile
  if (name === undefined) return values
  if (seen.includes(name)) conflict(option, `makes a circle: ${[...seen, name].join(', ')}`)
  const profile = profiles.get(name)
  if (!profile) {
    const unknown = { kind: 'profile', name, option }
    unknownName('ERR_OUTPUT_CACHE_UNKNOWN_PROFILE', unknown, [...profiles.keys()])
  }
  const base = withProfile(profiles, profile, option, [...seen, name])
  return base.enabled === false ? { ...base, ...values, enabled: false } : { ...base, ...values }
}

function resolveRoute({ profiles, defaults }: ProfileSet, own: PolicyValues): PolicyValues {
  const values = withProfile(profiles, own, 'profile', [])
  checkPairs(own, { ...defaults, ...values }, '')
  checkNeeds(values, { ...defaults, ...values }, '')
  return values
}

function policyAt(
  set: ProfileSet,
  own: PolicyValues,
  name: string,
  label: number | string,
  outer?: Policy,
): Policy {
  // An inner cached() is the more specific word, also against an outer opt-out.
  const { enabled: _, ...inherited } = outer?.values ?? {}
  const values = { ...inherited, ...resolveRoute(set, own) }
  return createPolicy(set.defaults, values, [...(outer?.position ?? []), label], name)
}
