import { fieldText, titleCase } from '../../http/fields.js'
import type { Cause } from '../../observe/observer.js'
import type { Reason } from '../../observe/reasons.js'
import {
  type Advice,
  adviceFor,
  forOneUser,
  forThisResponse,
  withoutLifetime,
} from '../../policy/client-policy.js'
import type { Policy } from '../../policy/policy.js'
import type { Visit } from '../request/context.js'
import { hasLateUser } from '../request/credentials.js'
import { noncesOf } from '../write/nonce.js'

/** The policy does not speak for such a response, so it must not lend it a lifetime. */
const UNCOVERED: ReadonlySet<Reason> = new Set([
  'disabled',
  'method',
  'body',
  'url',
  'precondition',
  'when',
  'nested',
  'status',
  'event-stream',
  'incomplete',
  'error',
])

const PERSONAL: ReadonlySet<Reason> = new Set([
  'authorization',
  'cookie',
  'user',
  'set-cookie',
  'nonce',
  'ignored',
])

const plainAdvice = new WeakMap<Policy, Advice>()

/** What the policy and the per-response calls tell clients about the page. */
export function adviceOf({ policy, controls, engine }: Visit, now: number): Advice {
  const { credentialHeaders } = engine.settings
  if (controls.directives) return adviceFor(policy, controls.directives, credentialHeaders, now)
  let advice = plainAdvice.get(policy)
  if (!advice) {
    advice = adviceFor(policy, undefined, credentialHeaders, now)
    plainAdvice.set(policy, advice)
  }
  return advice
}

/** What clients are told about a response that the server does not store. */
export function adviceWhenUnstored(visit: Visit, cause: Cause, now: number): Advice {
  const { res, credential } = visit
  const advice = adviceOf(visit, now)
  if (cause.reason === 'disabled')
    return { ...withoutLifetime(advice), extras: advice.limits?.extras ?? [] }
  const isCovered = !UNCOVERED.has(cause.reason) && !visit.controls.directives?.faulty
  if (
    !isCovered ||
    !hasCacheableStatus(visit, advice) ||
    isEventStream(fieldText(res.getHeader('content-type')))
  ) {
    return withoutLifetime(advice)
  }
  // It is out of date as it goes out.
  if (cause.reason === 'invalidated') return forThisResponse(advice)
  if (credential && advice.scope === 'private' && credential.reason !== 'user') {
    // Or the browser would show this user's copy to the next one who signs in on it.
    const header = credential.reason === 'cookie' ? 'cookie' : (credential.name as string)
    return { ...advice, vary: [...advice.vary, titleCase(header)] }
  }
  const isPersonal =
    PERSONAL.has(cause.reason) ||
    res.hasHeader('set-cookie') ||
    hasLateUser(visit) ||
    noncesOf(res).length > 0
  return isPersonal ? forOneUser(advice) : advice
}

function hasCacheableStatus({ res, policy }: Visit, advice: Advice): boolean {
  const status = res.statusCode === 304 || res.statusCode === 206 ? 200 : res.statusCode
  return advice.scope === 'no-cache' || policy.statuses.includes(status)
}

export function isEventStream(contentType: string | undefined): boolean {
  return (
    contentType !== undefined &&
    /^\s*(text\/event-stream|multipart\/x-mixed-replace)/i.test(contentType)
  )
}
