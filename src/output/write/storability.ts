import { type FieldValue, fieldNames, fieldText } from '../../http/fields.js'
import type { Cause } from '../../observe/observer.js'
import { keptOffServer } from '../../policy/directives.js'
import { joinRules, NO_VARY, type VaryRule } from '../../policy/vary-rule.js'
import { changedValue } from '../entry/header-changes.js'
import { isKeyedFromOutside } from '../key/key.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import { hasLateUser, readCredentialBypass, USER } from '../request/credentials.js'
import { isEventStream } from '../serve/client-policy.js'
import type { CacheHeaderWriter } from '../serve/header-writer.js'
import { type Grant, lifetimeOf } from './lifetime.js'
import { holdsNonce, noncesOf } from './nonce.js'
import { redirectsToItself } from './redirect.js'
import type { ResponseSnapshot } from './snapshot.js'

/** A response that may be stored, and how. */
export interface Approval extends Grant {
  /** What it varies by beyond its base key, if anything. */
  readonly rule: VaryRule | undefined
}

export type Verdict = Approval | Cause

/**
 * Whether a response may be given to other requests. It reads the response as it is now, since
 * middleware on either side of the cache may have spoken. `body` is absent until it is complete.
 */
export function judge(
  lookup: PageLookup,
  snapshot: ResponseSnapshot,
  cacheHeaders: CacheHeaderWriter,
  body: Buffer | undefined,
): Verdict {
  const { context } = lookup
  const { head, policy } = context
  const { directives } = context.state
  if (directives?.faulty) return { reason: 'error' }
  const grant = lifetimeOf(context, snapshot, cacheHeaders)
  if ('reason' in grant && grant.reason === 'status') return grant

  const headers = variedHeaders(context, snapshot, cacheHeaders)
  const rule = furtherRule(lookup, headers)
  const credential = readCredentialBypass(context, rule)
  if (credential) return credential
  const cookie = head.getHeader('set-cookie') ?? changedValue(snapshot.headers, 'set-cookie')
  if (cookie !== undefined) return { reason: 'set-cookie', name: cookieName(cookie) }
  if (hasLateUser(context)) return USER
  if ('reason' in grant) return grant
  const reason = keptOffServer(policy, directives)
  if (reason) return { reason }
  if (directives?.hasHiddenVary) return { reason: 'fragment' }
  if (isEventStream(snapshot.contentType)) return { reason: 'event-stream' }
  if (head.hasHeader('trailer')) return { reason: 'trailer' }
  if (hasNonce(context, snapshot, body)) return { reason: 'nonce' }

  if (headers.includes('*')) return { reason: 'vary-star' }
  if (redirectsToItself(lookup, rule)) return { reason: 'redirect' }
  return { terms: grant.terms, omit: grant.omit, rule }
}

function cookieName(setCookie: FieldValue): string {
  return /^([^=]*)=/.exec(fieldText(setCookie) as string)?.[1]?.trim() ?? ''
}

function hasNonce(
  { head, state }: CacheContext,
  snapshot: ResponseSnapshot,
  body: Buffer | undefined,
): boolean {
  const nonces = noncesOf(head, state.placeholders)
  if (nonces.length === 0) return false
  // An encoded body cannot be searched, and a stored header would repeat its nonce on every hit.
  if (snapshot.isEncoded || holdsNonce(JSON.stringify(snapshot.headers), nonces)) return true
  return body !== undefined && holdsNonce(body, nonces)
}

function variedHeaders(
  context: CacheContext,
  snapshot: ResponseSnapshot,
  cacheHeaders: CacheHeaderWriter,
): string[] {
  const names = [
    ...fieldNames(snapshot.vary),
    ...fieldNames(cacheHeaders.appVary()).filter(isKeyedFromOutside),
  ]
  // A handler that negotiates these has varied by them, whether or not it says so.
  if (snapshot.isEncoded) names.push('accept-encoding')
  const origin = context.header('origin')
  if (
    origin !== undefined &&
    changedValue(snapshot.headers, 'access-control-allow-origin') === origin
  ) {
    names.push('origin')
  }
  return names
}

/** What the page varies by beyond its base key. `varied` is the names in its `Vary`. */
export function furtherRule(lookup: PageLookup, varied: readonly string[]): VaryRule | undefined {
  const { directives, reads } = lookup.context.state
  const headers = varied.filter((name) => !lookup.rule.headers.includes(name))
  const stated = directives?.vary ?? NO_VARY
  const own = reads?.joinedWith(stated) ?? stated
  // Joined with the record's, so that variants which name different headers share one record.
  const known = lookup.record?.value.rule ?? NO_VARY
  if (headers.length === 0 && own === NO_VARY && known === NO_VARY) return undefined
  return joinRules(joinRules(known, own), { headers })
}
