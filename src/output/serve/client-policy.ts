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
import { ruleOfPage } from '../key/watching.js'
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
  'interceptor',
  'status',
  'store-when',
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
  'echo',
  'ignored',
])

const withoutCalls = new WeakMap<Policy, ClientPolicy>()

/** What the policy and the per-response calls tell clients about the page. */
export function clientPolicyOf(context: CacheContext, now: number): ClientPolicy {
  const { policy, state, services } = context
  const rule = ruleOfPage(context)
  const isPlain = rule === policy.vary && !state.directives
  const client =
    (isPlain && withoutCalls.get(policy)) ||
    clientPolicyFor(policy, state.directives, services.settings.credentialHeaders, now, rule)
  if (isPlain) withoutCalls.set(policy, client)
  return client
}

/** Whether clients may be told to keep a response that goes around the cache for this reason. */
export function mayBeKeptByClients({ policy }: CacheContext, { reason }: Cause): boolean {
  const isForBrowsers = policy.location === 'client' || policy.location === 'serverAndClient'
  return !UNCOVERED.has(reason) && (isForBrowsers || !PERSONAL.has(reason))
}

/** What clients are told about a response that the server does not store. */
export function unstoredClientPolicy(
  context: CacheContext,
  cause: Cause,
  now: number,
): ClientPolicy {
  const { head, credential } = context
  const client = clientPolicyOf(context, now)
  if (cause.reason === 'disabled')
    return { ...withoutLifetime(client), extras: client.limits?.extras ?? [] }
  const isCovered = !UNCOVERED.has(cause.reason) && !context.state.directives?.faulty
  if (
    !isCovered ||
    !hasCacheableStatus(context, client) ||
    isEventStream(fieldText(head.getHeader('content-type')))
  ) {
    return withoutLifetime(client)
  }
  // It is out of date as it goes out.
  if (cause.reason === 'invalidated') return forThisResponse(client)
  if (credential && client.scope === 'private' && credential.reason !== 'user') {
    // Or the browser would show this user's copy to the next one who signs in on it.
    const header = credential.reason === 'cookie' ? 'cookie' : (credential.name as string)
    return { ...client, vary: [...client.vary, titleCase(header)] }
  }
  const isPersonal =
    PERSONAL.has(cause.reason) ||
    head.hasHeader('set-cookie') ||
    hasLateUser(context) ||
    noncesOf(head).length > 0
  if (!isPersonal) return client
  // A page that reads a secret is private already, with the lifetime of a page for everybody.
  const wasPublic = context.policy.location === 'any' || context.policy.location === 'downstream'
  return wasPublic && cause.reason === 'authorization' && !context.state.directives?.cacheability
    ? forThisResponse(client)
    : forOneUser(client)
}

function hasCacheableStatus({ head, policy }: CacheContext, client: ClientPolicy): boolean {
  const status = head.statusCode === 304 || head.statusCode === 206 ? 200 : head.statusCode
  return client.scope === 'no-cache' || policy.statuses.includes(status)
}

export function isEventStream(contentType: string | undefined): boolean {
  return (
    contentType !== undefined &&
    /^\s*(text\/event-stream|multipart\/x-mixed-replace)/i.test(contentType)
  )
}
