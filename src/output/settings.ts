import { type Dependency, dependsOnCheck } from '../dependencies/options.js'
import type { Check } from '../options/check.js'
import { checkOf, defaultsOf, type Filled } from '../options/table.js'
import { NO_CALLBACKS } from '../policy/callbacks.js'
import { Profiles } from '../policy/profiles.js'
import { CACHE } from '../policy/table.js'
import { type Clock, steadyClock } from '../store/clock.js'
import { memoryStore } from '../store/memory.js'
import type { Store } from '../store/store.js'
import { type FragmentCheck, fragmentCheck } from './fragments/options.js'
import { cookieScreen } from './request/cookie-screen.js'

/** The cache's options, checked and with their defaults. Those of policies are in `profiles`. */
export interface Settings extends Omit<Filled<typeof CACHE>, 'defaults' | 'targetedHeaders'> {
  readonly profiles: Profiles
  readonly layers: readonly Store[]
  readonly now: Clock
  readonly cookieScreen: RegExp
  readonly checkFragment: FragmentCheck
  readonly checkDependsOn: Check<Dependency[]>
}

export function settingsFrom(options: unknown): Settings {
  const given = checkOf(CACHE, NO_CALLBACKS)(options, '')
  const values = { ...defaultsOf(CACHE, NO_CALLBACKS), ...given }
  const base = given.targetedHeaders ? { targetedHeaders: given.targetedHeaders } : {}
  return {
    ...values,
    profiles: new Profiles(values, values.profiles, values.defaults, base),
    layers: values.layers ?? [memoryStore()],
    now: steadyClock(values.now),
    cookieScreen: cookieScreen(values.ignoreCookies, values.credentialCookies),
    checkFragment: fragmentCheck(values),
    checkDependsOn: dependsOnCheck(values),
  }
}
