import { parseCookies } from '../../http/cookies.js'
import { fieldNames, fieldText } from '../../http/fields.js'
import { forwardedHost, forwardedScheme } from '../../http/forwarded.js'
import { isNamedLikeSecret } from '../../http/request-headers.js'
import { normaliseVaryValue } from '../../http/vary.js'
import { all, andThen, type MaybePromise } from '../../maybe-promise.js'
import type { VaryFunction } from '../../policy/callbacks.js'
import { ANY_COOKIE, joinRules, NO_VARY, ruleText, type VaryRule } from '../../policy/vary-rule.js'
import type { Exchange } from '../exchange.js'
import { callBack } from '../faults.js'
import type { CacheContext } from '../request/context.js'
import { countsWhenRead, credentialValues } from '../request/credentials.js'
import { browserOf } from './browser.js'
import { isKeyed, keyedQuery, notingQuery, splitUrl } from './query.js'
import { dataText, hash, isPlainObject, orderedText, part } from './text.js'

/** What the keys of pages start with, among the keys of a store. */
export const PAGE_PREFIX = 'p'

/** The fields of a POST's form, by name, each as key text. */
export type Form = ReadonlyMap<string, string>

/** A request, with the form that counts among its parameters. */
export interface Keyable {
  readonly context: CacheContext
  readonly form: Form | undefined
  /** Filled as the key is made, where it has vary functions. */
  readonly asked?: Asked | undefined
}

/** What vary functions have asked of a request. */
export interface Asked {
  readonly headers: Set<string>
  readonly tookNative: Set<VaryFunction<unknown>>
  readonly answers: Answer[]
}

/** One function's result as key text, with the parameters and cookies that it may have come from. */
export interface Answer {
  text: string
  readonly params: string[]
  readonly cookies: string[]
  /** The function took the whole header, or the framework's request. */
  hadAllCookies: boolean
}

export function askedFor(rule: VaryRule, varyFunction: unknown): Asked | undefined {
  const hasFunction = varyFunction || rule.custom.some((name) => name !== 'browser')
  return hasFunction ? { headers: new Set(), tookNative: new Set(), answers: [] } : undefined
}

/** Where the lookup of a page or fragment starts. */
export class BaseKey implements Keyable {
  constructor(
    readonly context: CacheContext,
    readonly form: Form | undefined,
    readonly asked: Asked | undefined,
    /** What it is known to vary by before it renders. */
    readonly rule: VaryRule,
    /** The key by that rule. It holds the value, or a record of what else that varies by. */
    readonly baseKey: string,
    /** The key holds a language that earlier middleware has chosen. */
    readonly hasLanguage: boolean = false,
  ) {}
}

/** The route, method, host and path: what stays the same across a resource's variants. */
export function resourceKey(context: CacheContext): string {
  const { policy } = context
  const method = context.method === 'POST' ? 'P' : 'G'
  const origin = originPart(context, policy.varyByHost)
  // A rewrite before the cache may have chosen the page by something that the key does not name.
  const routed = context.routedUrl === context.url ? undefined : splitUrl(context.routedUrl)[0]
  const route = releasePart(context) + policy.id
  return PAGE_PREFIX + route + method + origin + part(context.path) + part(routed)
}

/** No digest starts with `@`. */
export function releasePart({ services: { settings } }: CacheContext): string {
  return settings.release === undefined ? '' : `@${part(settings.release)}`
}

export function originPart(context: CacheContext, varyByHost: boolean): string {
  if (!varyByHost) return '--'
  const origin = part(context.scheme) + part(context.host)
  const { exchange } = context
  return exchange.isBlindToProxies ? origin + forwardingPart(exchange, false) : origin
}

/**
 * For a cache in front of the framework: what proxy headers claim, and who claims it, since an app may
 * believe one peer and not another. A claim of the scheme alone is tied to its peer on request.
 */
export function forwardingPart(exchange: Exchange, tiesScheme: boolean): string {
  const host = forwardedHost(exchange.headers)
  const scheme = forwardedScheme(exchange.headers)
  if (host === undefined && scheme === undefined) return ''
  const peer = host !== undefined || tiesScheme ? exchange.peer : undefined
  return `f${part(host)}${part(scheme)}${part(peer)}`
}

/** A page's base key: the resource, and everything that it is known to vary by. */
export function baseKeyOf(context: CacheContext): MaybePromise<BaseKey> {
  const { policy } = context
  const form = context.method === 'POST' ? formOf(context) : undefined
  const rule = ruleSoFar(context)
  let key = resourceKey(context)
  if (policy.credentials === 'vary') {
    key += part(context.credential && hash(JSON.stringify(credentialValues(context))))
  }
  if (context.method === 'POST') key += part(form ? 'form' : hash(bodyText(context)))
  key += part(rule === policy.vary ? undefined : ruleText(rule))
  if (policy.duration !== undefined) key += surroundingsPart(context)
  const hasLanguage = policy.duration !== undefined && context.head.hasHeader('content-language')
  const asked = askedFor(rule, policy.varyFunction)
  const keyed = withVariant(key, { context, form, asked }, rule, policy.varyFunction)
  return andThen(keyed, (baseKey) => new BaseKey(context, form, asked, rule, baseKey, hasLanguage))
}

/**
 * The language that earlier middleware has chosen, and whether reads of cookies are watched: what
 * was stored without that may depend on any cookie. Empty where neither applies.
 */
export function surroundingsPart({ exchange, head, services }: CacheContext): string {
  const language = fieldText(head.getHeader('content-language'))
  const cookies = services.settings.credentialCookies ? 'c' : ''
  const stated = language === undefined ? cookies : `${cookies}l${part(language)}`
  return exchange.language === undefined ? stated : `${stated}d${part(exchange.language)}`
}

/** The policy's rule, joined with what the middleware before the cache has said it varies by. */
function ruleSoFar(context: CacheContext): VaryRule {
  const { policy, head, state } = context
  const vary = head.getHeader('vary')
  const headers = vary === undefined ? [] : fieldNames(vary).filter(isKeyedFromOutside)
  if (awaitsCors(context)) headers.push('origin')
  const rule = headers.length > 0 ? joinRules(policy.vary, { headers }) : policy.vary
  const directed = state.directives?.vary ?? NO_VARY
  return directed === NO_VARY ? rule : joinRules(rule, directed)
}

/**
 * Whether the request has an `Origin` that nothing before the cache has answered. CORS middleware
 * after it often leaves out `Vary` where it allows nothing, so such a page may not be this origin's.
 */
function awaitsCors({ headers, head }: CacheContext): boolean {
  if (headers.origin === undefined || head.hasHeader('access-control-allow-origin')) return false
  return !fieldNames(head.getHeader('vary')).includes('origin')
}

/** CORS and compression outside the cache run again on each hit, and leave the page as it is. */
export function isKeyedFromOutside(name: string): boolean {
  return name !== 'origin' && name !== 'accept-encoding'
}

/** The key of the value itself, where its render named more to vary by. */
export function variantKey(base: BaseKey, rule: VaryRule | undefined): MaybePromise<string> {
  return rule ? withVariant(base.baseKey + part(ruleText(rule)), base, rule) : base.baseKey
}

/** `prefix`, followed by the request's values for everything that the rule names. */
export function withVariant(
  prefix: string,
  request: Keyable,
  rule: VaryRule,
  varyFunction?: VaryFunction<unknown>,
): MaybePromise<string> {
  const { context } = request
  let key = prefix + paramsPart(request, rule)
  for (const name of rule.headers) key += part(headerValue(context, rule, name))
  if (rule.cookies.length > 0) key += part(cookieValues(context, rule.cookies))
  if (rule.custom.length === 0 && !varyFunction) return key

  const values = rule.custom.map((name) => customValue(request, name))
  if (varyFunction) values.push(call(request, varyFunction, 'varyByCustom'))
  return andThen(all(values), (texts) => key + texts.map(part).join(''))
}

export function paramsPart({ context, form }: Keyable, rule: VaryRule): string {
  const { url, routedUrl, search } = context
  const routedSearch = routedUrl === url ? search : splitUrl(routedUrl)[1]
  const query = keyedQuery(search, rule)
  const routed = routedSearch === search ? query : keyedQuery(routedSearch, rule)
  const text = part(query) + part(routed === query ? undefined : routed)
  if (!form) return text
  return text + part(hash(dataText([...form].filter(([name]) => isKeyed(name, rule)))))
}

/** The fields of a parsed form, or `undefined` for any other body. */
function formOf(context: CacheContext): Form | undefined {
  const body = context.exchange.parsedBody
  const isForm = /^\s*application\/x-www-form-urlencoded/i.test(
    context.header('content-type') ?? '',
  )
  if (!isForm || !isPlainObject(body)) return undefined
  return new Map(
    Object.keys(body)
      .sort()
      .map((name) => [name, orderedText(body[name])]),
  )
}

function bodyText(context: CacheContext): string {
  return orderedText([context.header('content-type'), context.exchange.parsedBody])
}

export function headerValue(
  context: CacheContext,
  rule: VaryRule,
  name: string,
): string | undefined {
  const value = context.header(name)
  if (value === undefined) return undefined
  const isRead = rule.read?.includes(name)
  if (isSecretHeader(context, name) || (isRead && isNamedLikeSecret(name))) return hash(value)
  // RFC 7239: `for` and `by` are addresses.
  if (isRead && name === 'forwarded') return value.replace(/\b(for|by)=("[^"]*"|[^;,]*)/gi, '')
  return normaliseVaryValue(name, value)
}

export function isSecretHeader(context: CacheContext, name: string): boolean {
  return (
    /^(cookie|(proxy-)?authorization)$/.test(name) ||
    context.services.settings.credentialHeaders.includes(name)
  )
}

/** Every cookie of each name, since apps differ on which of two they read. One may be a session's. */
export function cookieValues(context: CacheContext, names: readonly string[]): string {
  const cookies = parseCookies(context.header('cookie'))
  const values = names.map((name) =>
    name === ANY_COOKIE
      ? cookies.filter(([each]) => countsWhenRead(context, each))
      : cookies.filter(([each]) => each === name).map(([, value]) => value),
  )
  return hash(JSON.stringify(values))
}

function customValue(request: Keyable, name: string): MaybePromise<string> {
  const { context } = request
  if (name === 'browser') return browserOf(context.header('user-agent'))
  const named = context.services.settings.customVary.get(name) as VaryFunction<unknown>
  return call(request, named, `customVary.${name}`)
}

function call(
  { context, asked }: Keyable,
  vary: VaryFunction<unknown>,
  option: string,
): MaybePromise<string> {
  const { request } = context
  if (!asked) return callBack(option, () => andThen(vary(request), dataText))
  const answer: Answer = { text: '', params: [], cookies: [], hadAllCookies: false }
  asked.answers.push(answer)
  let query: URLSearchParams | undefined
  const noting: typeof request = {
    ...request,
    header(name) {
      asked.headers.add(name.toLowerCase())
      answer.hadAllCookies ||= name.toLowerCase() === 'cookie'
      return request.header(name)
    },
    cookie(name) {
      answer.cookies.push(name)
      return request.cookie(name)
    },
    get query() {
      query ??= notingQuery(request.query, answer.params)
      return query
    },
    get native() {
      asked.tookNative.add(vary)
      answer.hadAllCookies = true
      return request.native
    },
  }
  return callBack(option, () =>
    andThen(vary(noting), (result) => {
      answer.text = dataText(result)
      return answer.text
    }),
  )
}
