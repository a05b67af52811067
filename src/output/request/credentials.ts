import { type Cookie, parseCookies } from '../../http/cookies.js'
import { fieldText } from '../../http/fields.js'
import { isNamedLikeSecret } from '../../http/request-headers.js'
import type { Cause } from '../../observe/observer.js'
import { matchesAny } from '../../options/wildcards.js'
import type { Policy } from '../../policy/policy.js'
import type { VaryRule } from '../../policy/vary-rule.js'
import type { Exchange } from '../exchange.js'
import { isPlainObject } from '../key/text.js'
import type { CacheServices } from '../services.js'
import { suspectCookies } from './cookie-screen.js'

/** The part of a `CacheContext` that says whose request it is. */
interface Visitor {
  readonly services: CacheServices
  readonly policy: Policy
  readonly exchange: Exchange
  readonly hadUser: boolean
  readonly credential: Cause | undefined
  header(name: string): string | undefined
  hasUser(): boolean
}

export const USER: Cause = { reason: 'user' }

/** The first thing in the request that tells one user from another. */
export function findCredential(context: Visitor): Cause | undefined {
  const { headers } = context.exchange
  let authorization: Cause | undefined
  for (const name of context.services.settings.credentialHeaders) {
    if (headers[name] === undefined) continue
    const cause: Cause = { reason: 'authorization', name }
    if (name !== 'authorization' || !followsRfc(context)) return cause
    authorization = cause
  }
  const cookies = fieldText(headers.cookie)
  const suspects = cookies
    ? suspectCookies(context.services.settings.cookieScreen, cookies)
    : undefined
  const cookie = suspects?.find(([name]) => isCredentialCookie(context, name))
  if (cookie) return { reason: 'cookie', name: cookie[0] }
  return context.hadUser ? USER : authorization
}

/** Whether the request's only credential is an `Authorization` that RFC 9111 §3.5 rules on. */
export function isAuthorizedByRfc(context: Visitor): boolean {
  const { credential } = context
  return (
    credential?.reason === 'authorization' &&
    credential.name === 'authorization' &&
    followsRfc(context)
  )
}

function followsRfc({ policy }: Visitor): boolean {
  return policy.duration === undefined && policy.credentials === 'bypass'
}

/** Whether the request's credential keeps it from reading and filling the cache. */
export function credentialBypasses(context: Visitor): boolean {
  const { credential, policy } = context
  if (credential === undefined || policy.credentials === 'ignore') return false
  return policy.credentials === 'vary' ? credential === USER : !isAuthorizedByRfc(context)
}

/** Whether somebody was signed in further on, so that the key does not say whose page this is. */
export function hasLateUser(context: Visitor): boolean {
  return !context.hadUser && context.hasUser()
}

/** Everything that `credentials: 'vary'` keys by. Secret: it goes into a key as a hash only. */
export function credentialValues(context: Visitor): unknown[] {
  const headers = context.services.settings.credentialHeaders.map((name) => context.header(name))
  // The user too, since the visible credential may be a cookie that several users have in common.
  const user = context.hadUser ? identityOf(context.exchange.user) : undefined
  return [headers, credentialCookies(context), user]
}

function identityOf(user: unknown): unknown {
  const { id, _id, sub } = Object(user) as Record<string, unknown>
  const identity = id ?? _id ?? sub ?? user
  return typeof identity === 'bigint' ? String(identity) : identity
}

function credentialCookies(context: Visitor): Cookie[] {
  return parseCookies(context.header('cookie')).filter(([name]) =>
    isCredentialCookie(context, name),
  )
}

export function isCredentialCookie({ services, policy }: Visitor, name: string): boolean {
  const { ignoreCookies, credentialCookies } = services.settings
  if (policy.vary.cookies.includes(name)) return false
  return credentialCookies ? matchesAny(credentialCookies, name) : !matchesAny(ignoreCookies, name)
}

/** Whether a cookie of this name joins the key of a render that reads it. */
export function countsWhenRead(context: Visitor, name: string): boolean {
  return isCredentialCookie(context, name)
    ? context.policy.credentials !== 'ignore'
    : !matchesAny(context.services.settings.ignoreCookies, name)
}

/** The request's header that `rule` has from a read, and that is named like a secret. */
export function findReadCredential(
  context: Visitor,
  rule: VaryRule | undefined,
): Cause | undefined {
  const name = rule?.read?.find(
    (each) => context.header(each) !== undefined && isSecret(context, each),
  )
  return name === undefined ? undefined : { reason: 'authorization', name }
}

/** The same, where the policy keeps such a request out of the cache. */
export function readCredentialBypass(
  context: Visitor,
  rule: VaryRule | undefined,
): Cause | undefined {
  return context.policy.credentials === 'bypass' ? findReadCredential(context, rule) : undefined
}

function isSecret({ services }: Visitor, name: string): boolean {
  return isNamedLikeSecret(name) || services.settings.credentialHeaders.includes(name)
}

/** Session libraries keep their cookie's settings in the session, and some leave empty objects. */
export function holdsData(session: unknown): boolean {
  if (typeof session !== 'object' || session === null) return false
  const { toJSON } = session as { toJSON?: () => object }
  const isEmpty = (value: unknown): boolean =>
    value === undefined ||
    value === null ||
    (isPlainObject(value) && Object.keys(value).length === 0)
  const members = Object.entries(typeof toJSON === 'function' ? toJSON.call(session) : session)
  return members.some(([name, value]) => name !== 'cookie' && !isEmpty(value))
}
