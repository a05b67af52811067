/** Which of a render's reads join its key. */

import { isHeaderName, isIncidental, isNamedLikeSecret } from '../../http/request-headers.js'
import { all, andThen, attempt, type MaybePromise } from '../../maybe-promise.js'
import { matchesAny } from '../../options/wildcards.js'
import { ANY_COOKIE, joinRules, type VaryRule } from '../../policy/vary-rule.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import { countsWhenRead, isCredentialCookie } from '../request/credentials.js'
import type { Keyable } from './key.js'
import { Reads } from './reads.js'

/** Starts to watch a page's render. Without a duration a page goes by the app's own `Vary`. */
export function watchPage(
  context: CacheContext,
  lookup?: PageLookup,
  accounted: readonly string[] = [],
): void {
  const { policy, services, state } = context
  if (policy.duration === undefined) return
  // The rules for credentials have dealt with these before the render.
  const isCredential = (kind: Kind, name: string): boolean =>
    kind === 'header'
      ? services.settings.credentialHeaders.includes(name)
      : name !== ANY_COOKIE && isCredentialCookie(context, name)
  const counts = (kind: Kind, name: string): boolean => !isCredential(kind, name)
  state.reads = watchRender(context, policy.vary, accounted, lookup?.record?.value.rule, counts)
}

type Kind = 'header' | 'cookie'

/**
 * `rule` and `accounted` are what the key holds already, and `known` is the vary record's rule.
 * Returns `undefined` where the options leave nothing to watch.
 */
export function watchRender(
  context: CacheContext,
  rule: VaryRule,
  accounted: readonly string[],
  known: VaryRule | undefined,
  counts: (kind: Kind, name: string) => boolean,
): Reads | undefined {
  const watchesCookies = context.services.settings.credentialCookies !== undefined
  if (!watchesCookies && context.policy.ignoreHeaders.includes('*')) return undefined
  const joins = (kind: Kind, name: string): boolean =>
    kind === 'header'
      ? headerJoins(context, rule, name) && !accounted.includes(name)
      : cookieJoins(context, rule, name)
  const { probe } = context.services
  return new Reads(
    context.exchange,
    watchesCookies,
    (kind, name) => joins(kind, name) && counts(kind, name),
    known,
    probe && ((kind, name) => probe.read(context, kind, name)),
  )
}

function headerJoins({ policy, services }: CacheContext, rule: VaryRule, name: string): boolean {
  if (isIncidental(name) || !isHeaderName(name) || rule.headers.includes(name)) return false
  if (name === 'user-agent' && rule.custom.includes('browser')) return false
  const isCredential = isNamedLikeSecret(name) || services.settings.credentialHeaders.includes(name)
  return (
    !(isCredential && policy.credentials === 'ignore') && !matchesAny(policy.ignoreHeaders, name)
  )
}

function cookieJoins(context: CacheContext, rule: VaryRule, name: string): boolean {
  if (rule.cookies.includes(name)) return false
  if (name !== ANY_COOKIE) return countsWhenRead(context, name)
  return !rule.headers.includes('cookie') && !context.policy.ignoreHeaders.includes('cookie')
}

/** All that the page varies by so far, beyond the `Vary` of the app. */
export function ruleOfPage({ policy, state }: CacheContext): VaryRule {
  const stated = state.directives ? joinRules(policy.vary, state.directives.vary) : policy.vary
  return state.reads?.joinedWith(stated) ?? stated
}

/**
 * The headers that a key's vary functions have read, so that their results stand for them. Only a
 * function that took `request.native` has to run once more for that, under watch.
 */
export function accountedHeaders({ context, asked }: Keyable): MaybePromise<readonly string[]> {
  const names = [...(asked?.headers ?? [])]
  if (!asked || asked.tookNative.size === 0) return names
  const watch = context.exchange.watchReads(
    (kind, name) => (kind === 'header' ? () => names.push(name) : undefined),
    false,
  )
  const again = attempt(
    () => all([...asked.tookNative].map((vary) => vary(context.request))),
    () => [],
  )
  return andThen(again, () => {
    watch.stop()
    return names
  })
}
