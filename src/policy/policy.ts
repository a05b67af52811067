import { createHash } from 'node:crypto'
import type { Dependency } from '../dependencies/options.js'
import type { Priority } from '../store/store.js'
import type { Validator, VaryFunction } from './callbacks.js'
import type { Location, PolicyValues } from './options.js'
import { type VaryRule, varyRuleOf } from './vary-rule.js'

/** What shapes a stored entry. A change to any of it leaves the old entries behind. */
interface Shape {
  readonly duration: number | undefined
  readonly location: Location
  readonly clientDuration: number | undefined
  readonly noStore: boolean
  readonly vary: VaryRule
  readonly varyFunction: VaryFunction<unknown> | undefined
  readonly varyByHost: boolean
  readonly omitVaryStar: boolean
  readonly credentials: 'bypass' | 'vary' | 'ignore'
  readonly statuses: readonly number[]
  readonly tags: NonNullable<PolicyValues['tags']>
  readonly dependencies: readonly Dependency[]
  readonly sliding: boolean
  readonly maxDuration: number | undefined
  readonly staleWhileRevalidate: number
  readonly staleIfError: number
  readonly compress: boolean
  readonly etag: boolean
  readonly validUntilExpires: boolean
  readonly targetedHeaders: readonly string[]
}

/** The options in force at one position in the middleware. Durations are milliseconds. */
export interface Policy extends Shape {
  /** Starts every key, and is the same in every process that runs the same code. */
  readonly id: string
  /** What the routes and profiles gave, for an inner `cached()` to build on. */
  readonly values: PolicyValues
  /** The ordinal or `id` of each `cached()` that the request has passed, this one included. */
  readonly position: readonly (number | string)[]
  /** The name of the route's own options. */
  readonly mount: string
  readonly profile: string | undefined
  readonly enabled: boolean
  readonly methods: readonly string[]
  readonly when: PolicyValues['when']
  readonly validators: readonly Validator<unknown>[]
  readonly priority: Priority
  readonly coalesce: boolean
  readonly coalesceTimeout: number
  readonly early: boolean
  /** Set once a request has gone on from here to an inner `cached()`. */
  hasInner: boolean
}

export function isStoredAt(location: Location): boolean {
  return location === 'any' || location === 'server' || location === 'serverAndClient'
}

export function createPolicy(
  defaults: PolicyValues,
  values: PolicyValues,
  position: readonly (number | string)[],
  mount = '',
): Policy {
  const given = { ...defaults, ...values }
  const shape: Shape = {
    duration: given.duration,
    location: given.location ?? 'any',
    clientDuration: given.clientDuration,
    noStore: given.noStore ?? false,
    vary: varyRuleOf(given),
    varyFunction: typeof given.varyByCustom === 'function' ? given.varyByCustom : undefined,
    varyByHost: given.varyByHost ?? true,
    omitVaryStar: given.omitVaryStar ?? false,
    credentials: given.credentials ?? 'bypass',
    statuses: given.statuses ?? [200],
    tags: given.tags ?? [],
    dependencies: [...(given.dependsOn ?? []), ...(given.sqlDependency ?? [])],
    sliding: given.sliding ?? false,
    maxDuration: given.maxDuration,
    staleWhileRevalidate: given.staleWhileRevalidate ?? 0,
    staleIfError: given.staleIfError ?? 0,
    compress: given.compress ?? true,
    etag: given.etag ?? true,
    validUntilExpires: given.validUntilExpires ?? true,
    targetedHeaders: given.targetedHeaders ?? [],
  }
  return {
    ...shape,
    id: digest([position, shape]),
    values,
    position,
    mount,
    profile: given.profile,
    enabled: given.enabled ?? true,
    methods: given.methods ?? ['GET', 'HEAD'],
    when: given.when,
    validators: given.validate ?? [],
    priority: given.priority ?? 'normal',
    coalesce: given.coalesce ?? true,
    coalesceTimeout: given.coalesceTimeout ?? 10_000,
    early: given.early ?? false,
    hasInner: false,
  }
}

/** A short name for plain data. A function counts only as being there. */
export function digest(data: unknown): string {
  const text = JSON.stringify(data, (_, value) => (typeof value === 'function' ? true : value))
  return createHash('sha256').update(text).digest('base64url').slice(0, 12)
}
