import { fieldNames, fieldText } from '../../http/fields.js'
import type { Cause } from '../../observe/observer.js'
import { keptOffServer } from '../../policy/directives.js'
import { joinRules, NO_VARY, type VaryRule } from '../../policy/vary-rule.js'
import { changedValue } from '../entry/header-changes.js'
import { isKeyedFromOutside } from '../key/key.js'
import type { Visit } from '../request/context.js'
import { hasLateUser, USER } from '../request/credentials.js'
import { isEventStream } from '../serve/client-policy.js'
import type { Stamp } from '../serve/header-writer.js'
import { type Grant, termsOf } from './lifetime.js'
import { holdsNonce, noncesOf } from './nonce.js'
import { redirectsToItself } from './redirect.js'
import type { Draft } from './snapshot.js'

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
export function judge(visit: Visit, draft: Draft, stamp: Stamp, body: Buffer | undefined): Verdict {
  const { res, policy } = visit
  const { directives } = visit.controls
  if (directives?.faulty) return { reason: 'error' }
  const grant = termsOf(visit, draft, stamp)
  if ('reason' in grant && grant.reason === 'status') return grant

  const cookie = res.getHeader('set-cookie') ?? changedValue(draft.headers, 'set-cookie')
  if (cookie !== undefined)
    return {
      reason: 'set-cookie',
      name: cookieName(fieldText(cookie) as string),
    }
  if (hasLateUser(visit)) return USER
  if ('reason' in grant) return grant
  const reason = keptOffServer(policy, directives)
  if (reason) return { reason }
  if (directives?.hasHiddenVary) return { reason: 'fragment' }
  if (isEventStream(draft.contentType)) return { reason: 'event-stream' }
  if (res.hasHeader('trailer')) return { reason: 'trailer' }
  if (hasNonce(visit, draft, body)) return { reason: 'nonce' }

  const headers = variedHeaders(visit, draft, stamp)
  if (headers.includes('*')) return { reason: 'vary-star' }
  const rule = furtherRule(visit, headers)
  if (redirectsToItself(visit, rule)) return { reason: 'redirect' }
  return { terms: grant.terms, omit: grant.omit, rule }
}

function cookieName(setCookie: string): string {
  return setCookie.slice(0, Math.max(0, setCookie.indexOf('='))).trim()
}

function hasNonce({ res, controls }: Visit, draft: Draft, body: Buffer | undefined): boolean {
  const nonces = noncesOf(res, controls.holes)
  if (nonces.length === 0) return false
  // An encoded body cannot be searched, and a stored header would repeat its nonce on every hit.
  if (draft.isEncoded || holdsNonce(JSON.stringify(draft.headers), nonces)) return true
  return body !== undefined && holdsNonce(body, nonces)
}

function variedHeaders(visit: Visit, draft: Draft, stamp: Stamp): string[] {
  const names = [
    ...fieldNames(draft.vary),
    ...fieldNames(stamp.appVary()).filter(isKeyedFromOutside),
  ]
  // A handler that negotiates these has varied by them, whether or not it says so.
  if (draft.isEncoded) names.push('accept-encoding')
  const origin = visit.header('origin')
  if (
    origin !== undefined &&
    changedValue(draft.headers, 'access-control-allow-origin') === origin
  ) {
    names.push('origin')
  }
  return names
}

function furtherRule(visit: Visit, varied: string[]): VaryRule | undefined {
  const headers = varied.filter((name) => !visit.rule.headers.includes(name))
  const directed = visit.controls.directives?.vary ?? NO_VARY
  // Joined with the record's, so that variants which name different headers share one record.
  const known = visit.record?.value.rule ?? NO_VARY
  if (headers.length === 0 && directed === NO_VARY && known === NO_VARY) return undefined
  return joinRules(joinRules(known, directed), { headers })
}
