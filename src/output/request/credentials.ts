import { type Cookie, parseCookies } from '../../http/cookies.js'
import type { Cause } from '../../observe/observer.js'
import { matchesAny } from '../../options/wildcards.js'
import type { Visit } from './context.js'

export const USER: Cause = { reason: 'user' }

/** The first thing in the request that tells one user from another. */
export function findCredential(visit: Visit): Cause | undefined {
  const { headers } = visit
  let authorization: Cause | undefined
  for (const name of visit.engine.settings.credentialHeaders) {
    if (headers[name] === undefined) continue
    const cause: Cause = { reason: 'authorization', name }
    if (name !== 'authorization' || !followsRfc(visit)) return cause
    authorization = cause
  }
  const cookie = headers.cookie === undefined ? undefined : credentialCookies(visit)[0]
  if (cookie) return { reason: 'cookie', name: cookie[0] }
  return visit.hadUser ? USER : authorization
}

/** Whether the request's only credential is an `Authorization` that RFC 9111 §3.5 rules on. */
export function isAuthorizedByRfc(visit: Visit): boolean {
  const { credential } = visit
  return (
    credential?.reason === 'authorization' &&
    credential.name === 'authorization' &&
    followsRfc(visit)
  )
}

function followsRfc({ policy }: Visit): boolean {
  return policy.duration === undefined && policy.credentials === 'bypass'
}

/** Whether the request's credential keeps it from reading and filling the cache. */
export function credentialBypasses(visit: Visit): boolean {
  const { credential, policy } = visit
  if (credential === undefined || policy.credentials === 'ignore') return false
  return policy.credentials === 'vary' ? credential === USER : !isAuthorizedByRfc(visit)
}

/** Whether somebody was signed in further on, so that the key does not say whose page this is. */
export function hasLateUser(visit: Visit): boolean {
  return !visit.hadUser && visit.hasUser()
}

/** Everything that `credentials: 'vary'` keys by. Secret: it goes into a key as a hash only. */
export function credentialValues(visit: Visit): unknown[] {
  const headers = visit.engine.settings.credentialHeaders.map((name) => visit.header(name))
  // The user too, since the visible credential may be a cookie that several users have in common.
  const user = visit.hadUser ? identityOf(visit.framework.user(visit.native)) : undefined
  return [headers, credentialCookies(visit), user]
}

function identityOf(user: unknown): unknown {
  const { id, _id, sub } = Object(user) as Record<string, unknown>
  const identity = id ?? _id ?? sub ?? user
  return typeof identity === 'bigint' ? String(identity) : identity
}

function credentialCookies(visit: Visit): Cookie[] {
  const { ignoreCookies } = visit.engine.settings
  const { cookies } = visit.policy.vary
  return parseCookies(visit.header('cookie')).filter(
    ([name]) => !cookies.includes(name) && !matchesAny(ignoreCookies, name),
  )
}
