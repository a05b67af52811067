import { fieldText, titleCase } from '../../http/fields.js'
import type { Cause } from '../../observe/observer.js'
import type { Reason } from '../../observe/reasons.js'
import {
  type ClientPolicy,
  clientPolicyFor,
  forOneUser,
  forThisResponse,
  withoutLifetime,
} from '../../policy/client-policy.js'
import type { Policy } from '../../policy/policy.js'
import type { CacheContext } from '../request/context.js'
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

const plainAdvice = new WeakMap<Policy, ClientPolicy>()

/** What the policy and the per-response calls tell clients about the page. */
export function clientPolicyOf(
  { policy, controls, services }: CacheContext,
  now: number,
): ClientPolicy {
  const { credentialHeaders } = services.settings
  if (controls.directives)
    return clientPolicyFor(policy, controls.directives, credentialHeaders, now)
  let advice = plainAdvice.get(policy)
  if (!advice) {
    advice = clientPolicyFor(policy, undefined, credentialHeaders, now)
    plainAdvice.set(policy, advice)
  }
  return advice
}

/** What clients are told about a response that the server does not store. */
export function unstoredClientPolicy(
  context: CacheContext,
  cause: Cause,
  now: number,
): ClientPolicy {
  const { res, credential } = context
  const advice = clientPolicyOf(context, now)
  if (cause.reason === 'disabled')
    return { ...withoutLifetime(advice), extras: advice.limits?.extras ?? [] }
  const isCovered = !UNCOVERED.has(cause.reason) && !context.controls.directives?.faulty
  if (
    !isCovered ||
    !hasCacheableStatus(context, advice) ||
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
    hasLateUser(context) ||
    noncesOf(res).length > 0
  return isPersonal ? forOneUser(advice) : advice
}

function hasCacheableStatus({ res, policy }: CacheContext, advice: ClientPolicy): boolean {
  const status = res.statusCode === 304 || res.statusCode === 206 ? 200 : res.statusCode
  return advice.scope === 'no-cache' || policy.statuses.includes(status)
}

export function isEventStream(contentType: string | undefined): boolean {
  return (
    contentType !== undefined &&
    /^\s*(text\/event-stream|multipart\/x-mixed-replace)/i.test(contentType)
  )
}
