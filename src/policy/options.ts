import {
  type Dependency,
  type DependsOn,
  dependsOnCheck,
  type Sources,
  sqlCheck,
} from '../dependencies/options.js'
import {
  boolean,
  type Check,
  type Checked,
  callback,
  type Duration,
  duration,
  headerNames,
  invalid,
  type List,
  list,
  nameIn,
  object,
  oneOf,
  text,
} from '../options/check.js'
import { PRIORITIES, type Priority } from '../store/store.js'
import type { AnyNative, CacheRequest, Validator, VaryFunction } from './callbacks.js'

export const LOCATIONS = [
  'any',
  'client',
  'downstream',
  'server',
  'serverAndClient',
  'none',
] as const

export type Location = (typeof LOCATIONS)[number]

/** What a page or a fragment varies by. */
export interface VaryOptions<Native = AnyNative> {
  /** `'*'`, `'none'`, or query (and, for POST, form) names. Default: `'*'`. */
  varyByParam?: List
  /** Names left out under `'*'`, with wildcards such as `utm_*`. */
  ignoreParams?: List
  varyByHeader?: List
  varyByCookie?: List
  /** `'browser'`, a name in `customVary`, or a function. */
  varyByCustom?: string | VaryFunction<Native>
  /** Scheme, host and port. Default: `true`. */
  varyByHost?: boolean
}

/** A profile, the cache's `defaults`, or a route's own options. */
export interface PolicyOptions<Native = AnyNative, Profile extends string = string>
  extends VaryOptions<Native> {
  /** The profile that gives the values which are left out here. */
  profile?: Profile
  /** Default: `true`. */
  enabled?: boolean
  /** How long the output is fresh. With none, the response's own headers decide. */
  duration?: Duration
  /** Where the page may be cached. Default: `'any'`. */
  location?: Location
  /** The lifetime for browsers and proxies, counted from each response. */
  clientDuration?: Duration
  /** Adds `no-store` for browsers and proxies. Default: `false`. */
  noStore?: boolean
  /** Leaves out the `Vary: *` of a public page that varies by a function. Default: `false`. */
  omitVaryStar?: boolean
  /** Runs on every hit. A string is a name in `validators`. */
  validate?: string | Validator<Native> | readonly (string | Validator<Native>)[]
  /** `false` sends the request around the cache. */
  when?: (request: CacheRequest<Native>) => boolean | Promise<boolean>
  /** What a request with a credential does. Default: `'bypass'`. */
  credentials?: 'bypass' | 'vary' | 'ignore'
  /** Of GET, HEAD and POST. Default: GET and HEAD. */
  methods?: List
  /** The statuses stored under a `duration`. Default: `[200]`. */
  statuses?: readonly number[] | string
  tags?: List | ((request: CacheRequest<Native>) => List)
  /** Files, data items and change sources that the page goes stale with. */
  dependsOn?: DependsOn
  /** `database:table`, with a name in `databases`. */
  sqlDependency?: List
  /** A hit restarts `duration`. Default: `false`. */
  sliding?: boolean
  /** The longest that a sliding page lives. */
  maxDuration?: Duration
  /** Eviction takes the lowest first. Default: `'normal'`. */
  priority?: Priority
  /** How long past freshness the page is served while it is refreshed. Default: 0. */
  staleWhileRevalidate?: Duration
  /** How long past freshness the page stands in for a throw, a 5xx, 408, 425 or 429. Default: 0. */
  staleIfError?: Duration
  /** Concurrent misses share one render. Default: `true`. */
  coalesce?: boolean
  /** The longest wait for another request's render. Default: 10 seconds. */
  coalesceTimeout?: Duration
  /** Keeps gzip and Brotli forms of compressible bodies from 1 KiB. Default: `true`. */
  compress?: boolean
  /** Makes an ETag from the body where the handler set none. Default: `true`. */
  etag?: boolean
  /** Ignores a request's `no-cache`, `max-age`, `min-fresh` and `Pragma`. Default: `true`. */
  validUntilExpires?: boolean
  /** The `/node` wrapper may serve the page before any middleware runs. Default: `false`. */
  early?: boolean
  /** Without a `duration`: fields such as `CDN-Cache-Control` that outrank `Cache-Control`. */
  targetedHeaders?: List
}

/** The options of one `cached()`. */
export interface RouteOptions<Native = AnyNative, Profile extends string = string>
  extends PolicyOptions<Native, Profile> {
  /** Names the route's entries, in place of the order in which routes were made. */
  id?: string
}

/** The cache's named callbacks and change sources, which options refer to. */
export interface Callbacks extends Sources {
  readonly customVary: ReadonlyMap<string, VaryFunction<unknown>>
  readonly validators: ReadonlyMap<string, Validator<unknown>>
}

type RequestFunction = (request: CacheRequest<unknown>) => unknown

type VaryChecks = {
  varyByParam: Check<'*' | string[]>
  ignoreParams: Check<string[]>
  varyByHeader: Check<string[]>
  varyByCookie: Check<string[]>
  varyByCustom: Check<string | VaryFunction<unknown>>
  varyByHost: Check<boolean>
}

export const params: Check<'*' | string[]> = (value, option) => {
  const names = list(value, option)
  const keyword = names.find((name) => name === '*' || name.toLowerCase() === 'none')
  if (keyword === undefined) return names
  if (names.length > 1) invalid(option, value, `'${keyword}' alone, or a list of names without it`)
  return keyword === '*' ? '*' : []
}

const cookieNames: Check<string[]> = (value, option) =>
  list(value, option).map((name) =>
    /[\s;=*]/.test(name) ? invalid(option, name, 'a cookie name') : name,
  )

const methods: Check<string[]> = (value, option) => {
  const names = list(value, option).map((name) => oneOf(['GET', 'HEAD', 'POST'])(name, option))
  return names.length > 0 ? names : invalid(option, value, 'at least one of GET, HEAD, POST')
}

const statuses: Check<number[]> = (value, option) => {
  const codes = list([value].flat().join(), option).map(Number)
  const storable = (code: number): boolean =>
    Number.isInteger(code) && code >= 200 && code <= 599 && code !== 206 && code !== 304
  return codes.length > 0 && codes.every(storable)
    ? codes
    : invalid(option, value, 'a list of statuses from 200 to 599, other than 206 and 304')
}

export function varyChecks({ customVary }: Callbacks): VaryChecks {
  const customName = nameIn('custom vary', new Map([['browser', undefined], ...customVary]))
  return {
    varyByParam: params,
    ignoreParams: list,
    varyByHeader: headerNames,
    varyByCookie: cookieNames,
    varyByCustom: (value, option) => {
      if (typeof value === 'function') return value as VaryFunction<unknown>
      const isBrowser = typeof value === 'string' && value.trim().toLowerCase() === 'browser'
      return isBrowser ? 'browser' : customName(value, option)
    },
    varyByHost: boolean,
  }
}

const PLAIN_CHECKS = {
  profile: text,
  enabled: boolean,
  duration,
  location: oneOf(LOCATIONS),
  clientDuration: duration,
  noStore: boolean,
  omitVaryStar: boolean,
  when: callback<RequestFunction>(),
  credentials: oneOf(['bypass', 'vary', 'ignore']),
  methods,
  statuses,
  tags: (value: unknown, option: string): string[] | RequestFunction =>
    typeof value === 'function' ? (value as RequestFunction) : list(value, option),
  sliding: boolean,
  maxDuration: duration,
  priority: oneOf(PRIORITIES),
  staleWhileRevalidate: duration,
  staleIfError: duration,
  coalesce: boolean,
  coalesceTimeout: duration,
  compress: boolean,
  etag: boolean,
  validUntilExpires: boolean,
  early: boolean,
  targetedHeaders: headerNames,
}

export interface VaryValues {
  varyByParam?: '*' | string[]
  ignoreParams?: string[]
  varyByHeader?: string[]
  varyByCookie?: string[]
  varyByCustom?: string | VaryFunction<unknown>
  varyByHost?: boolean
}

/** Policy options after checking: lists are arrays, and durations are milliseconds. */
export interface PolicyValues extends Checked<typeof PLAIN_CHECKS>, VaryValues {
  validate?: Validator<unknown>[]
  dependsOn?: Dependency[]
  sqlDependency?: Dependency[]
}

export function policyCheck(callbacks: Callbacks): Check<PolicyValues> {
  const validatorName = nameIn('validator', callbacks.validators)
  const validate: Check<Validator<unknown>[]> = (value, option) =>
    (typeof value === 'string' ? list(value, option) : [value].flat()).map(
      (each) =>
        (typeof each === 'string'
          ? callbacks.validators.get(validatorName(each, option))
          : callback()(each, option)) as Validator<unknown>,
    )
  return object({
    ...PLAIN_CHECKS,
    ...varyChecks(callbacks),
    validate,
    dependsOn: dependsOnCheck(callbacks),
    sqlDependency: sqlCheck(callbacks),
  }) as Check<PolicyValues>
}
