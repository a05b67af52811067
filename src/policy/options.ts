// The options as users see them. Each member has a row in table.ts.

import type { DependsOn } from '../dependencies/options.js'
import type { ChangeSource } from '../dependencies/source.js'
import type { Duration, List } from '../options/check.js'
import type { Priority, Store } from '../store/store.js'
import type {
  AnyNative,
  CacheRequest,
  CacheResponse,
  Substitution,
  Validator,
  VaryFunction,
} from './callbacks.js'
import type { Cdn } from './cdn.js'

export const LOCATIONS = [
  'any',
  'client',
  'downstream',
  'server',
  'serverAndClient',
  'none',
] as const

/**
 * Who may cache a page. `any` is this server, proxies and browsers; `client` is browsers alone;
 * `downstream` is proxies and browsers; `server` is this server alone; `serverAndClient` is this
 * server and browsers; `none` is nobody.
 */
export type Location = (typeof LOCATIONS)[number]

/** What a page or a fragment varies by. */
export interface VaryOptions<Native = AnyNative> {
  /**
   * The parameters in the key: `'*'`, `'none'`, or query (and, for POST, form) names.
   * Default: `'*'`, but none for a fragment that is `shared` or has `varyByControl`.
   */
  varyByParam?: List
  /**
   * Parameters left out under `'*'`, with wildcards such as `utm_*`. `trackingParams` lists the
   * usual ones. Default: none.
   */
  ignoreParams?: List
  /** Request headers in the key. Default: none. */
  varyByHeader?: List
  /**
   * Cookies in the key. They are then no credential, and the page is never `public`. Default: none.
   */
  varyByCookie?: List
  /**
   * More text for the key: `'browser'` (its name and major version), a name in `customVary`, or a
   * function. A throw sends the request around the cache. Default: none.
   */
  varyByCustom?: string | VaryFunction<Native>
  /** Scheme, host and port are in the key, as the framework sees them. Default: `true`. */
  varyByHost?: boolean
}

/** A profile, the cache's `defaults`, or a route's own options. */
export interface PolicyOptions<Native = AnyNative, Profile extends string = string>
  extends VaryOptions<Native> {
  /** The profile that gives the values which are left out here. Default: none. */
  profile?: Profile
  /**
   * `false` sends requests around the cache. A route cannot turn a disabled profile on.
   * Default: `true`.
   */
  enabled?: boolean
  /**
   * How long the page is fresh. In seconds, or text such as `'5m'`. Default: the response's own
   * headers decide.
   */
  duration?: Duration
  /** Where the page may be cached. Default: `'any'`. */
  location?: Location
  /**
   * Another lifetime for browsers and proxies, counted from each response. Not with the location
   * `server` or `none`. In seconds, or text such as `'5m'`. Default: they follow the page's own
   * lifetime.
   */
  clientDuration?: Duration
  /**
   * How long the cache's `cdn` may keep the page. 0 keeps it off. In seconds, or text such as
   * `'5m'`. Default: the CDN is told nothing.
   */
  cdnDuration?: Duration
  /** Adds `no-store` for browsers and proxies. The server still stores. Default: `false`. */
  noStore?: boolean
  /** Leaves out the `Vary: *` of a public page that varies by a function. Default: `false`. */
  omitVaryStar?: boolean
  /**
   * Request headers whose reading does not put them in the key, with wildcards. `'*'` watches none.
   * Default: none.
   */
  ignoreHeaders?: List
  /**
   * Sees each response that is about to be stored. `false` or a throw refuses it. Default: none.
   */
  storeWhen?: (response: CacheResponse, request: CacheRequest<Native>) => boolean | Promise<boolean>
  /**
   * The policy's `Cache-Control` replaces the app's on pages that are stored. Needs a `duration`.
   * Default: `false`.
   */
  ignoreCacheControl?: boolean
  /** Serves nothing from the cache, and reports what would have been a hit or wrong. Default: `false`. */
  dryRun?: boolean
  /**
   * Decides on every hit whether the page is served. A string is a name in `validators`.
   * Default: none.
   */
  validate?: string | Validator<Native> | readonly (string | Validator<Native>)[]
  /** Asked for each request. `false` sends it around the cache. Default: none. */
  when?: (request: CacheRequest<Native>) => boolean | Promise<boolean>
  /**
   * What a request with a credential does. `bypass` goes around the cache, `vary` has an entry for
   * each credential, and `ignore` shares the page with everyone. Default: `'bypass'`.
   */
  credentials?: 'bypass' | 'vary' | 'ignore'
  /**
   * The methods that are cached, of GET, HEAD and POST. A POST is cached by its parsed body.
   * Default: GET and HEAD.
   */
  methods?: List
  /** The statuses stored under a `duration`. Never 206 or 304. Default: `[200]`. */
  statuses?: readonly number[] | string
  /** The page's tags for `invalidateTags`, or a function that gives them. Default: none. */
  tags?: List | ((request: CacheRequest<Native>) => List)
  /** Files, data items and change sources that the page goes stale with. Default: none. */
  dependsOn?: DependsOn
  /**
   * Tables that the page goes stale with, as `database:table` with a name in `databases`.
   * Default: none.
   */
  sqlDependency?: List
  /** A hit restarts `duration`. Default: `false`. */
  sliding?: boolean
  /**
   * The longest that a sliding page lives. At least `duration`. In seconds, or text such as `'5m'`.
   * Default: no limit.
   */
  maxDuration?: Duration
  /** Eviction takes the lowest first. Default: `'normal'`. */
  priority?: Priority
  /**
   * How long past freshness the page is served while it is refreshed. In seconds, or text such as
   * `'5m'`. Default: 0.
   */
  staleWhileRevalidate?: Duration
  /**
   * How long past freshness the page stands in for a throw, a 5xx, 408, 425 or 429. In seconds, or
   * text such as `'5m'`. Default: 0.
   */
  staleIfError?: Duration
  /**
   * How long a request waits for a render where `staleIfError` has a page to stand in. In seconds,
   * or text such as `'2s'`. Default: no limit.
   */
  softTimeout?: Duration
  /**
   * How long memory may serve a page while a shared layer is out of reach. In seconds, or text such
   * as `'5m'`. Default: not at all.
   */
  offlineDuration?: Duration
  /** Concurrent misses share one render. Default: `true`. */
  coalesce?: boolean
  /**
   * The longest wait for another request's render. In seconds, or text such as `'2s'`.
   * Default: 10 seconds.
   */
  coalesceTimeout?: Duration
  /** Keeps gzip and Brotli forms of compressible bodies from 1 KiB. Default: `true`. */
  compress?: boolean
  /** Makes an ETag from the body where the handler set none. Default: `true`. */
  etag?: boolean
  /** Ignores a request's `no-cache`, `max-age`, `min-fresh` and `Pragma`. Default: `true`. */
  validUntilExpires?: boolean
  /** The `/node` wrapper may serve the page before any middleware runs. Default: `false`. */
  early?: boolean
  /**
   * Without a `duration`: fields such as `CDN-Cache-Control` that outrank `Cache-Control`.
   * Default: none.
   */
  targetedHeaders?: List
}

/** The options of one `cached()`. */
export interface RouteOptions<Native = AnyNative, Profile extends string = string>
  extends PolicyOptions<Native, Profile> {
  /** Names the route's entries. Default: they go by the order in which routes were made. */
  id?: string
}

/** The options of one `outputCache.fragment()`. */
export interface FragmentOptions extends VaryOptions {
  /** How long the fragment is fresh. In seconds, or text such as `'5m'`. */
  duration: Duration
  /**
   * The fragment's own inputs, as plain data. Each different value is rendered once. Default: none.
   */
  varyByControl?: Record<string, unknown>
  /** One copy for every path. Default: `false`. */
  shared?: boolean
  /** The fragment's tags for `invalidateTags`. Default: none. */
  tags?: List
  /** Files, data items and change sources that the fragment goes stale with. Default: none. */
  dependsOn?: DependsOn
  /**
   * Tables that the fragment goes stale with, as `database:table` with a name in `databases`.
   * Default: none.
   */
  sqlDependency?: List
  /** Eviction takes the lowest first. Default: `'normal'`. */
  priority?: Priority
}

/** Past a limit a request is served uncached, with the limit as its reason. */
export interface Limits {
  /** Characters in a key: host, path and everything that the page varies by. Default: 16,384. */
  keyLength: number
  /** Variants of one URL that differ by request headers, in each process. Default: 4,096. */
  variants: number
  /** Tags and dependencies of one entry. Default: 1,024. */
  tags: number
  /** Requests that wait for one render. Default: 10,000. */
  waiters: number
  /** Bytes of all the bodies that are being captured at once. Default: 256 MiB. */
  captureBytes: number
}

/** The options of `createOutputCache`. */
export interface OutputCacheOptions<Profile extends string = string> {
  /**
   * Named policies. One with `enabled: false` turns off every route that uses it. Default: none.
   */
  profiles?: Record<Profile, PolicyOptions>
  /** Policy values under every profile and route. Default: none. */
  defaults?: PolicyOptions
  /** With `false`, nothing is stored, served or added to headers. Default: `true`. */
  enabled?: boolean
  /** Text such as a commit. Pages and fragments of different releases never mix. Default: none. */
  release?: string
  /** Stores, nearest first. Default: `[memoryStore()]`. */
  layers?: readonly Store[]
  /** The CDN in front, from `http-output-cache/cdn`. Every invalidation purges it. Default: none. */
  cdn?: Cdn
  /** Named functions for `varyByCustom`. Default: none. */
  customVary?: Record<string, VaryFunction>
  /** Named callbacks for `validate` and `addValidationCallback`. Default: none. */
  validators?: Record<string, Validator>
  /**
   * Named functions that fill the placeholders which `outputCache.substitute` leaves in pages.
   * Default: none.
   */
  substitutions?: Record<string, Substitution>
  /** Named change sources for `sqlDependency`. Default: none. */
  databases?: Record<string, ChangeSource>
  /** Named change sources for `dependsOn.custom`. Default: none. */
  sources?: Record<string, ChangeSource>
  /** A response of more bytes is sent whole and not stored. Default: 8 MiB. */
  maxBodyBytes?: number
  /**
   * Cookies that are no credential and never join a key by being read, with `*` wildcards.
   * Default: `analyticsCookies`.
   */
  ignoreCookies?: List
  /**
   * The only cookies that are a credential, with `*` wildcards. Any other joins the key where a render
   * reads it. Default: all but those in `ignoreCookies` and `varyByCookie` are credentials.
   */
  credentialCookies?: List
  /** Request headers that are a credential. Default: `authorization` and `x-api-key`. */
  credentialHeaders?: List
  /** The same as `defaults.targetedHeaders`. Default: none. */
  targetedHeaders?: List
  /** Sends `Cache-Status`, which says what the cache did and why. Default: `true`. */
  cacheStatus?: boolean
  /** Bounds on keys, variants, tags, waiters and captured bytes. Default: as each member says. */
  limits?: Partial<Limits>
  /** The clock, in milliseconds since the epoch. Default: the system's. */
  now?: () => number
}
