// Every option of the output cache, as one row: its kind, its description and its default. The
// checks, the defaults, the reading of files and config.schema.json (`npm run schema`) all follow
// from these rows. The members that users see are in options.ts.

import { changeSources, dependsOn, sqlTables } from '../dependencies/options.js'
import {
  boolean,
  callback,
  callbacks,
  count,
  duration,
  group,
  headerNames,
  inCode,
  list,
  oneOf,
  text,
} from '../options/kinds.js'
import { type Given, type Kind, row, type TableFor } from '../options/table.js'
import { PRIORITIES, type Store, stores } from '../store/store.js'
import type { CacheRequest, CacheResponse, Substitution, Validator } from './callbacks.js'
import { cdn, cdnDuration } from './cdn.js'
import {
  cookieNames,
  customVary,
  headerPatterns,
  methods,
  paramNames,
  type RequestFunction,
  statuses,
  tags,
  validators,
  varyFunctions,
} from './kinds.js'
import type { OutputCacheOptions } from './options.js'
import {
  type FragmentOptions,
  type Limits,
  LOCATIONS,
  type PolicyOptions,
  type RouteOptions,
  type VaryOptions,
} from './options.js'
import { analyticsCookies } from './tracking.js'

/** For a value that the code which takes it checks. */
const asGiven = (value: unknown): unknown => value

type StoreWhen = (response: CacheResponse, request: CacheRequest<unknown>) => unknown

const VARY = {
  varyByParam: row(paramNames, '"*", "none", or query and form names.', '*'),
  ignoreParams: row(list, 'Parameters left out under "*", with wildcards such as utm_*.', []),
  varyByHeader: row(headerNames, 'Request headers in the key.', []),
  varyByCookie: row(cookieNames, 'Cookies in the key.', []),
  varyByCustom: row(customVary, '"browser", or a name in customVary.'),
  varyByHost: row(boolean, 'Scheme, host and port are in the key.', true),
} satisfies TableFor<VaryOptions>

/**
 * The policy options that shape a stored page. Changing one leaves the route's old pages behind.
 * A row that is added here changes no key until the option has another value than its default.
 */
export const POLICY_IN_KEY = {
  duration: row(
    duration,
    "How long the output is fresh. With none, the response's own headers decide.",
  ),
  location: row(oneOf(LOCATIONS), 'Where the page may be cached.', 'any'),
  clientDuration: row(duration, 'The lifetime for browsers and proxies.'),
  cdnDuration: row(cdnDuration, "How long the cache's CDN may keep the page. 0 keeps it off."),
  noStore: row(boolean, 'Adds no-store for browsers and proxies.', false),
  ...VARY,
  omitVaryStar: row(
    boolean,
    'Leaves out the Vary: * of a public page that varies by a function.',
    false,
  ),
  credentials: row(
    oneOf(['bypass', 'vary', 'ignore']),
    'What a request with a credential does.',
    'bypass',
  ),
  statuses: row(statuses, 'The statuses stored under a duration.', [200]),
  tags: row(tags, 'Tags for invalidateTags.', []),
  dependsOn: row(dependsOn, 'What the page goes stale with.'),
  sqlDependency: row(sqlTables, 'database:table, with a name in databases.'),
  sliding: row(boolean, 'A hit restarts the duration.', false),
  maxDuration: row(duration, 'The longest that a sliding page lives.'),
  staleWhileRevalidate: row(
    duration,
    'How long past freshness the page is served while it is refreshed.',
    0,
  ),
  staleIfError: row(
    duration,
    'How long past freshness the page stands in for a throw, a 5xx, 408, 425 or 429.',
    0,
  ),
  compress: row(boolean, 'Keeps gzip and Brotli forms of compressible bodies from 1 KiB.', true),
  etag: row(boolean, 'Makes an ETag from the body where the handler set none.', true),
  validUntilExpires: row(
    boolean,
    "Ignores a request's no-cache, max-age, min-fresh and Pragma.",
    true,
  ),
  targetedHeaders: row(
    headerNames,
    'Without a duration: fields such as CDN-Cache-Control that outrank Cache-Control.',
    [],
  ),
  ignoreHeaders: row(
    headerPatterns,
    'Request headers whose reading does not count. "*" watches none.',
    [],
  ),
  storeWhen: row(callback<StoreWhen>(), 'False or a throw refuses the response.'),
  ignoreCacheControl: row(boolean, "The policy's Cache-Control replaces the app's.", false),
} satisfies Partial<TableFor<PolicyOptions>>

/** The options of a profile and of `defaults`. The rows written out here are in no key. */
export const POLICY = {
  profile: row(text, 'The profile that gives the values which are left out here.'),
  enabled: row(boolean, 'With false, the routes that use this policy go around the cache.', true),
  ...POLICY_IN_KEY,
  validate: row(validators, 'Names in validators, run on every hit.', []),
  when: row(callback<RequestFunction>(), 'False sends the request around the cache.'),
  methods: row(methods, 'Of GET, HEAD and POST.', ['GET', 'HEAD']),
  priority: row(oneOf(PRIORITIES), 'Eviction takes the lowest first.', 'normal'),
  softTimeout: row(duration, 'The longest wait for a render where staleIfError has a page.'),
  offlineDuration: row(duration, 'How long memory serves a page while a shared layer is down.'),
  coalesce: row(boolean, 'Concurrent misses share one render.', true),
  coalesceTimeout: row(duration, "The longest wait for another request's render.", 10),
  early: row(boolean, 'The /node wrapper may serve the page before any middleware runs.', false),
  dryRun: row(boolean, 'Serves nothing, and reports would-be hits and mismatches.', false),
} satisfies TableFor<PolicyOptions>

export const ROUTE = {
  ...POLICY,
  id: row(text, "Names the route's entries."),
} satisfies TableFor<RouteOptions>

export const FRAGMENT = {
  ...VARY,
  duration: POLICY.duration,
  varyByControl: row(inCode(asGiven), "The fragment's own inputs."),
  shared: row(boolean, 'One copy for every path.', false),
  tags: row(list, 'Tags for invalidateTags.', []),
  dependsOn: POLICY.dependsOn,
  sqlDependency: POLICY.sqlDependency,
  priority: POLICY.priority,
} satisfies TableFor<FragmentOptions>

const LIMITS = {
  keyLength: row(count, 'Characters in a key.', 16_384),
  variants: row(count, 'Variants of one URL by request headers, in each process.', 4096),
  tags: row(count, 'Tags and dependencies of one entry.', 1024),
  waiters: row(count, 'Requests that wait for one render.', 10_000),
  captureBytes: row(count, 'Bytes of all the bodies being captured at once.', 256 * 1024 * 1024),
} satisfies TableFor<Limits>

// `Profiles` checks policies, once the callbacks and sources that they may name are known.
const policy: Kind<unknown, unknown> = { check: asGiven, form: { fields: POLICY } }
const policies: Kind<unknown, unknown> = { check: asGiven, form: { each: policy } }

export const CACHE = {
  profiles: row(policies, 'Named policies.', {}),
  defaults: row(policy, 'Policy values under every profile and route.', {}),
  enabled: row(boolean, 'With false, nothing is stored, served or added to headers.', true),
  release: row(text, 'Pages and fragments of different releases never mix.'),
  layers: row(inCode<readonly Store[]>(stores), 'Stores, nearest first.'),
  cdn: row(cdn, 'The CDN in front, which every invalidation purges.'),
  customVary: row(varyFunctions, 'Named functions for varyByCustom.', {}),
  validators: row(callbacks<Validator<unknown>>(), 'Named callbacks for validate.', {}),
  substitutions: row(
    callbacks<Substitution<unknown>>(),
    'Named functions that fill placeholders.',
    {},
  ),
  databases: row(inCode(changeSources), 'Named change sources for sqlDependency.', {}),
  sources: row(inCode(changeSources), 'Named change sources for dependsOn.custom.', {}),
  maxBodyBytes: row(count, 'A larger response streams through and is not stored.', 8 * 1024 * 1024),
  ignoreCookies: row(
    list,
    'Cookies that are no credential, with * wildcards. Replaces the list of analytics cookies.',
    analyticsCookies,
  ),
  credentialCookies: row(list, 'The only cookies that are a credential, with * wildcards.'),
  credentialHeaders: row(headerNames, 'Request headers that are a credential.', [
    'authorization',
    'x-api-key',
  ]),
  targetedHeaders: row(headerNames, 'The same as defaults.targetedHeaders.', []),
  cacheStatus: row(boolean, 'Sends Cache-Status.', true),
  limits: row(group(LIMITS), 'Past a limit a request is served uncached.', {}),
  now: row(callback<() => number>(), 'The clock, in milliseconds.'),
} satisfies TableFor<OutputCacheOptions>

/** Vary options after checking. */
export type VaryValues = Given<typeof VARY>

/** Policy options after checking: lists are arrays, and durations are milliseconds. */
export type PolicyValues = Given<typeof POLICY>
