/** What the key of one stored page holds, and why. */

import { unescape as percentDecode } from 'node:querystring'
import { parseCookies } from '../../http/cookies.js'
import { fieldNames, fieldText } from '../../http/fields.js'
import { headerValue, resourceKey, withVariant } from '../../output/key/key.js'
import { isKeyed, splitQuery } from '../../output/key/query.js'
import { orderedText } from '../../output/key/text.js'
import type { StoredPage } from '../../output/probe.js'
import type { CacheContext } from '../../output/request/context.js'
import { credentialValues } from '../../output/request/credentials.js'
import { joinRules, type VaryRule } from '../../policy/vary-rule.js'

export type Kind = 'header' | 'cookie' | 'param' | 'other'

/** An option by its name, or another way into the key. */
export type Why =
  | 'read'
  | 'vary'
  | 'call'
  | 'cors'
  | 'encoding'
  | 'language'
  | 'query'
  | 'body'
  | 'credentials'
  | 'varyByParam'
  | 'varyByHeader'
  | 'varyByCookie'
  | 'varyByCustom'

export interface Input {
  readonly kind: Kind
  readonly name: string
  readonly why: readonly Why[]
  /** `undefined` where the request lacks it. It may be a credential, so only a digest is kept. */
  readonly value: string | undefined
}

export function idOf({ kind, name }: { kind: string; name: string }): string {
  return `${kind} ${name}`
}

export function inputsOf(context: CacheContext, page: StoredPage): Input[] {
  const rule = page.further ? joinRules(page.rule, page.further) : page.rule
  const { policy } = context
  const cookies = parseCookies(context.header('cookie'))
  return [
    ...rule.headers.map(
      (name): Input => ({
        kind: 'header',
        name,
        why: whyHeader(context, page, rule, name),
        value: headerValue(context, rule, name),
      }),
    ),
    ...rule.cookies.map(
      (name): Input => ({
        kind: 'cookie',
        name,
        why: [policy.vary.cookies.includes(name) ? 'varyByCookie' : 'read'],
        value: cookies.find(([each]) => each === name)?.[1],
      }),
    ),
    ...othersOf(context, page, rule),
    ...paramsOf(context, page, rule),
  ]
}

function whyHeader(context: CacheContext, page: StoredPage, rule: VaryRule, name: string): Why[] {
  if (context.policy.vary.headers.includes(name)) return ['varyByHeader']
  const directed = context.state.directives?.vary
  const why: Why[] = []
  if (rule.read?.includes(name)) why.push('read')
  else if (directed?.headers.includes(name)) why.push('call')
  if (fieldNames(page.entry.ownVary.join()).includes(name)) why.push('vary')
  if (why.length > 0) return why
  return [name === 'origin' ? 'cors' : name === 'accept-encoding' ? 'encoding' : 'vary']
}

function paramsOf(context: CacheContext, { form }: StoredPage, rule: VaryRule): Input[] {
  const values = new Map<string, string | undefined>(rule.params.map((name) => [name, undefined]))
  const add = (name: string, value: string): void =>
    void values.set(name, `${values.get(name) ?? ''}&${value}`)
  for (const pair of splitQuery(context.search, rule).keyed)
    add(percentDecode((pair.split('=', 1)[0] as string).replaceAll('+', ' ')), pair)
  for (const [name, text] of form ?? []) if (isKeyed(name, rule)) add(name, text)
  const whyOf = (name: string): Why => {
    if (!isKeyed(name, { ...rule, allParams: false })) return 'query'
    return isKeyed(name, { ...context.policy.vary, allParams: false }) ? 'varyByParam' : 'call'
  }
  return [...values].map(([name, value]) => ({ kind: 'param', name, why: [whyOf(name)], value }))
}

function othersOf(context: CacheContext, page: StoredPage, rule: VaryRule): Input[] {
  const { policy, exchange } = context
  const inputs: Input[] = []
  const add = (name: string, why: Why, value: string | undefined): void =>
    void inputs.push({ kind: 'other', name, why: [why], value })
  if (page.hasLanguage)
    add('Content-Language', 'language', fieldText(context.head.getHeader('content-language')))
  if (policy.credentials === 'vary')
    add('the user', 'credentials', context.credential && JSON.stringify(credentialValues(context)))
  if (context.method === 'POST' && !page.form)
    add('the body', 'body', orderedText(exchange.parsedBody))
  const names = [...rule.custom, ...(policy.varyFunction ? ['a function'] : [])]
  if (names.length > 0) add(names.join(', '), 'varyByCustom', customResults(context, page))
  return inputs
}

/** The end of the base key, so that no vary function has to run again. */
function customResults(context: CacheContext, { rule, form, baseKey }: StoredPage): string {
  // Without functions the result is no promise.
  const before = withVariant('', { context, form }, { ...rule, custom: [] }) as string
  return baseKey.slice(baseKey.indexOf(before, resourceKey(context).length) + before.length)
}
