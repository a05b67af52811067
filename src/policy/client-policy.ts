import { parseCacheControl } from '../http/cache-control.js'
import { titleCase } from '../http/fields.js'
import { isForwarding, isNamedLikeSecret } from '../http/request-headers.js'
import {
  type Cacheability,
  type Directives,
  least,
  slidingLimit,
  stricter,
  untilCeiling,
  untilExpiry,
} from './directives.js'
import type { Location } from './options.js'
import type { Policy } from './policy.js'
import type { VaryRule } from './vary-rule.js'

/** Strictest first. */
const SCOPES = ['no-cache', 'private', 'public'] as const
type Scope = (typeof SCOPES)[number]

/** What browsers and proxies are told about a page. Plain data; times are milliseconds. */
export interface ClientPolicy {
  /** Absent where the cache has nothing to say. */
  readonly scope?: Scope | undefined
  readonly lifetime?: number | undefined
  readonly sharedLifetime?: number | undefined
  /** The lifetime starts anew with each response, up to this age. */
  readonly renewsUntil?: number | undefined
  /** Further `Cache-Control` directives. */
  readonly extras: readonly string[]
  readonly vary: readonly string[]
  /** The page varies by something that a proxy cannot see. */
  readonly varyStar?: boolean | undefined
  /** What the per-response calls ask of a `Cache-Control` that the app wrote itself. */
  readonly limits?: Limits | undefined
}

interface Limits {
  readonly scope?: Scope | undefined
  readonly lifetime?: number | undefined
  readonly sharedLifetime?: number | undefined
  readonly extras: readonly string[]
}

const CACHEABILITY_AT: Record<Location, Cacheability> = {
  any: 'public',
  downstream: 'public',
  client: 'private',
  serverAndClient: 'serverAndPrivate',
  server: 'server',
  none: 'noCache',
}

const SCOPE_OF: Record<Cacheability, Scope> = {
  public: 'public',
  serverAndPrivate: 'private',
  private: 'private',
  server: 'no-cache',
  noCache: 'no-cache',
}

/** `rule` is all that the page varies by, beyond the app's own `Vary`. */
export function clientPolicyFor(
  policy: Policy,
  directives: Directives | undefined,
  credentialHeaders: readonly string[],
  now: number,
  rule: VaryRule,
): ClientPolicy {
  const limits = directives && limitsOf(directives, now)
  const ceiling = untilCeiling(directives, now)
  const stated = least(policy.clientDuration ?? policy.duration, limits?.lifetime)
  const lifetime = stated === undefined ? undefined : least(stated, ceiling)
  const shared = limits?.sharedLifetime

  const { read = [] } = rule
  // A proxy sets its forwarding headers after it has looked in its own cache.
  const vary = new Set(rule.headers.filter((name) => !(isForwarding(name) && read.includes(name))))
  if (rule.cookies.length > 0) vary.add('cookie')
  if (rule.custom.includes('browser')) vary.add('user-agent')
  if (policy.credentials === 'vary')
    for (const name of [...credentialHeaders, 'cookie']) vary.add(name)

  const scope = SCOPE_OF[stricter(CACHEABILITY_AT[policy.location], directives?.cacheability)]
  const isSilent = scope === 'public' && (lifetime ?? shared ?? limits?.scope) === undefined
  const isCustom =
    policy.varyFunction ||
    directives?.hasHiddenVary ||
    rule.custom.some((name) => name !== 'browser')
  const client: ClientPolicy = {
    // Many CDNs ignore `Vary`, and would give this page to a request that has the secret.
    scope: isSilent
      ? undefined
      : scope === 'public' && read.some(isNamedLikeSecret)
        ? 'private'
        : scope,
    lifetime,
    sharedLifetime: shared === undefined ? undefined : least(shared, policy.duration, ceiling),
    renewsUntil:
      policy.clientDuration === undefined
        ? slidingLimit(policy, directives, now)
        : least(Number.MAX_SAFE_INTEGER, untilExpiry(directives, now), ceiling),
    extras: [...new Set([...(policy.noStore ? ['no-store'] : []), ...(limits?.extras ?? [])])],
    vary: [...vary].map(titleCase),
    varyStar: (isCustom && !(directives?.omitVaryStar ?? policy.omitVaryStar)) || undefined,
    limits,
  }
  if (!directives?.placeholders.size) return client
  // Placeholders are filled for one request, whatever the policy or the handler's own header says.
  const restriction = limits?.scope === 'no-cache' ? 'no-cache' : 'private'
  const forOne = forOneUser({ ...client, scope: client.scope ?? 'public' })
  return { ...forOne, limits: { extras: [], ...limits, scope: restriction } }
}

function limitsOf(directives: Directives, now: number): Limits | undefined {
  const scope = directives.cacheability && SCOPE_OF[directives.cacheability]
  const lifetime = least(directives.maxAge, untilExpiry(directives, now))
  const sharedLifetime = directives.sharedMaxAge
  const extras = [...(directives.noStore ? ['no-store'] : []), ...directives.extensions]
  const isEmpty = (scope ?? lifetime ?? sharedLifetime ?? extras[0]) === undefined
  return isEmpty ? undefined : { scope, lifetime, sharedLifetime, extras }
}

/** A stored page's client policy, tightened by the calls that were made during one request for it. */
export function underCalls(
  client: ClientPolicy,
  directives: Directives,
  bornAt: number,
): ClientPolicy {
  const asked = limitsOf(directives, bornAt)
  if (!asked) return client
  const { renewsUntil, limits = { extras: [] } } = client
  return {
    ...client,
    ...tightest(client, asked),
    renewsUntil: renewsUntil && least(renewsUntil, untilExpiry(directives, bornAt)),
    limits: tightest(limits, asked),
  }
}

function tightest(a: Limits, b: Limits): Limits {
  return {
    scope: SCOPES.find((scope) => scope === a.scope || scope === b.scope),
    lifetime: least(a.lifetime, b.lifetime),
    sharedLifetime: least(a.sharedLifetime, b.sharedLifetime),
    extras: [...new Set([...a.extras, ...b.extras])],
  }
}

/** The same policy for a response that nobody should keep: only its restrictions are left. */
export function withoutLifetime(client: ClientPolicy): ClientPolicy {
  const restriction = client.limits?.scope === 'public' ? undefined : client.limits?.scope
  const extras = client.extras.filter((extra) => extra === 'no-store')
  const limits = client.limits && {
    ...client.limits,
    extras: client.limits.extras.filter((extra) => extra === 'no-store'),
  }
  return { scope: restriction, extras, vary: [], limits }
}

/**
 * The same policy for one user's response. The lifetime of a public page was chosen for a page
 * that everybody shares, so it does not carry over to an account page or a basket.
 */
export function forOneUser(client: ClientPolicy): ClientPolicy {
  return client.scope === 'public' ? forThisResponse(client) : client
}

/** The same policy for a response that its own client must not reuse without asking. */
export function forThisResponse(client: ClientPolicy): ClientPolicy {
  const { scope, vary, limits } = client
  if (scope === undefined || scope === 'no-cache') return client
  return { scope: 'private', extras: ['no-cache', ...client.extras], vary, limits }
}

/** Milliseconds from the render until clients must ask again, for a response of `age`. */
export function clientLifetime(
  client: ClientPolicy,
  age: number,
  isStale: boolean,
): number | undefined {
  const { lifetime, renewsUntil, scope } = client
  if (lifetime === undefined || scope === 'no-cache') return undefined
  if (isStale) return Math.min(age, lifetime)
  return renewsUntil === undefined ? lifetime : Math.min(age + lifetime, renewsUntil)
}

/** `age` and `lifetime` are milliseconds; `lifetime` comes from `clientLifetime`. */
export function cacheControlOf(
  client: ClientPolicy,
  scope: Scope | undefined,
  age: number,
  lifetime: number | undefined,
  isStale: boolean,
): string {
  let text: string = scope ?? ''
  // Never below `Age`, so that what is left of the lifetime is never negative.
  if (lifetime !== undefined) text += `, max-age=${seconds(Math.max(age, lifetime))}`
  if (scope === 'public' && client.sharedLifetime !== undefined) {
    text += `, s-maxage=${seconds(isStale ? age : Math.max(age, client.sharedLifetime))}`
  }
  for (const extra of client.extras) text += text ? `, ${extra}` : extra
  return text
}

/** The app's own `Cache-Control`, made as strict as `limits` ask and never looser. */
export function tighten(own: string, limits: Limits): string {
  const directives = new Map(parseCacheControl(own))
  if (limits.scope === 'private' || limits.scope === 'no-cache') {
    directives.delete('public')
    directives.delete('s-maxage')
    directives.set(limits.scope, true)
  }
  const cap = (name: string, limit: number | undefined): void => {
    const given = Number(directives.get(name))
    if (limit !== undefined && given > seconds(limit)) directives.set(name, String(seconds(limit)))
  }
  cap('max-age', limits.lifetime)
  cap('s-maxage', limits.sharedLifetime ?? limits.lifetime)
  const members = [...directives].map(([name, value]) =>
    value === true ? name : `${name}=${/^\d+$/.test(value) ? value : JSON.stringify(value)}`,
  )
  return [...new Set([...members, ...limits.extras])].join(', ')
}

export function seconds(milliseconds: number): number {
  return Math.floor(milliseconds / 1000)
}
