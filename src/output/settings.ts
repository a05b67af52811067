import { changeSources, type Dependency, dependsOnCheck } from '../dependencies/options.js'
import type { ChangeSource } from '../dependencies/source.js'
import {
  boolean,
  type Check,
  callback,
  count,
  headerNames,
  invalid,
  type List,
  list,
  named,
  object,
} from '../options/check.js'
import type { Validator, VaryFunction } from '../policy/callbacks.js'
import type { Callbacks, PolicyOptions } from '../policy/options.js'
import { Profiles } from '../policy/profiles.js'
import { type Clock, steadyClock } from '../store/clock.js'
import { memoryStore } from '../store/memory.js'
import { type Store, stores } from '../store/store.js'
import { type FragmentCheck, fragmentCheck } from './fragments/options.js'
import type { Substitution } from './substitution/placeholders.js'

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

export interface OutputCacheOptions<Profile extends string = string> {
  /** Named policies. One with `enabled: false` turns off every route that uses it. */
  profiles?: Record<Profile, PolicyOptions>
  /** Policy values under every profile and route. */
  defaults?: PolicyOptions
  /** With `false`, nothing is stored, served or added to headers. Default: `true`. */
  enabled?: boolean
  /** Stores, nearest first. Default: `[memoryStore()]`. */
  layers?: readonly Store[]
  /** Named functions for `varyByCustom`. */
  customVary?: Record<string, VaryFunction>
  /** Named callbacks for `validate` and `addValidationCallback`. */
  validators?: Record<string, Validator>
  /** Named functions that fill the holes which `outputCache.substitute` leaves in pages. */
  substitutions?: Record<string, Substitution>
  /** Named change sources for `sqlDependency`. */
  databases?: Record<string, ChangeSource>
  /** Named change sources for `dependsOn.custom`. */
  sources?: Record<string, ChangeSource>
  /** A larger response streams through and is not stored. Default: 8 MiB. */
  maxBodyBytes?: number
  /** Cookies that are no credential, with `*` wildcards. Default: common analytics cookies. */
  ignoreCookies?: List
  /** Request headers that are a credential. Default: `authorization` and `x-api-key`. */
  credentialHeaders?: List
  /** The same as `defaults.targetedHeaders`. */
  targetedHeaders?: List
  /** Send `Cache-Status`. Default: `true`. */
  cacheStatus?: boolean
  limits?: Partial<Limits>
  /** The clock, in milliseconds. Default: `Date.now`. */
  now?: () => number
}

export interface Settings extends Callbacks {
  readonly profiles: Profiles
  readonly substitutions: ReadonlyMap<string, Substitution<unknown>>
  readonly checkFragment: FragmentCheck
  readonly checkDependsOn: Check<Dependency[]>
  readonly enabled: boolean
  readonly layers: readonly Store[]
  readonly maxBodyBytes: number
  readonly ignoreCookies: readonly string[]
  readonly credentialHeaders: readonly string[]
  readonly cacheStatus: boolean
  readonly limits: Limits
  readonly now: Clock
}

// Not `_ga*`: that would take a session cookie such as `_gallery_session` for analytics.
const ANALYTICS_COOKIES = [
  ...[
    '_ga',
    '_ga_*',
    '_gid',
    '_gat',
    '_gat_*',
    '_gac_*',
    '_gaexp*',
    '_gali',
    '_gcl_*',
    '__utm*',
    '__gads',
    '__gpi',
  ],
  ...['_fbp', '_fbc', '_hjSession_*', '_hjSessionUser_*', '_clck', '_clsk', '_uetsid', '_uetvid'],
  ...['_pk_id*', '_pk_ses*', '_pk_ref*', '_ttp', '__cf_bm', '_cfuvid'],
]

const LIMITS: Limits = {
  keyLength: 16_384,
  variants: 4096,
  tags: 1024,
  waiters: 10_000,
  captureBytes: 256 * 1024 * 1024,
}

const asGiven: Check<unknown> = (value) => value

const checkOptions = object({
  profiles: asGiven,
  defaults: asGiven,
  enabled: boolean,
  layers: stores,
  customVary: named(callback<VaryFunction<unknown>>()),
  validators: named(callback<Validator<unknown>>()),
  substitutions: named(callback<Substitution<unknown>>()),
  databases: changeSources,
  sources: changeSources,
  maxBodyBytes: count,
  ignoreCookies: list,
  credentialHeaders: headerNames,
  targetedHeaders: headerNames,
  cacheStatus: boolean,
  limits: object({
    keyLength: count,
    variants: count,
    tags: count,
    waiters: count,
    captureBytes: count,
  }),
  now: callback<() => number>(),
})

export function settingsFrom(options: unknown): Settings {
  const given = checkOptions(options, '')
  const { customVary = new Map(), validators = new Map(), profiles = {}, defaults = {} } = given
  if (customVary.has('browser')) {
    invalid('customVary.browser', customVary.get('browser'), 'another name: this one is built in')
  }
  const callbacks: Callbacks = {
    customVary,
    validators,
    databases: given.databases ?? new Map(),
    sources: given.sources ?? new Map(),
  }
  const base = given.targetedHeaders ? { targetedHeaders: given.targetedHeaders } : {}
  return {
    ...callbacks,
    profiles: new Profiles(callbacks, profiles, defaults, base),
    substitutions: given.substitutions ?? new Map(),
    checkFragment: fragmentCheck(callbacks),
    checkDependsOn: dependsOnCheck(callbacks),
    enabled: given.enabled ?? true,
    layers: given.layers ?? [memoryStore()],
    maxBodyBytes: given.maxBodyBytes ?? 8 * 1024 * 1024,
    ignoreCookies: given.ignoreCookies ?? ANALYTICS_COOKIES,
    credentialHeaders: given.credentialHeaders ?? ['authorization', 'x-api-key'],
    cacheStatus: given.cacheStatus ?? true,
    limits: { ...LIMITS, ...given.limits },
    // Looked up on each call, so that fake timers installed later are seen.
    now: steadyClock(given.now),
  }
}
