import { fieldMembers, fieldNames, fieldText } from '../../http/fields.js'
import { joinRules, NO_VARY, type VaryRule } from '../../policy/vary-rule.js'
import type { Entry } from '../entry/entry.js'
import { changedValue, changesSince, type HeaderChange } from '../entry/header-changes.js'
import { splitUrl } from '../key/query.js'
import { CacheContext } from '../request/context.js'
import { findCredential } from '../request/credentials.js'
import type { CacheHeaderWriter } from '../serve/header-writer.js'
import { noncesOf } from '../write/nonce.js'
import { portableHeaders } from './portable-headers.js'
import { ARRIVAL, type Arrival, type Arrived, type Shortcut, variantKey } from './shortcut.js'

/** Measured on V8: a shortcut, and each header in it. */
const SHORTCUT_BYTES = 700
const HEADER_BYTES = 200
/** Taken from the entry, since the response may have been that of an encoded form or had no date. */
const OF_ONE_FORM = ['content-encoding', 'etag', 'date']

/** A page that has just gone out through the whole app, unchanged. */
export interface Sent {
  readonly key: string
  readonly entry: Entry
  /** What it varies by beyond its base key. */
  readonly rule: VaryRule | undefined
  readonly stamp: CacheHeaderWriter
}

/** Lets the `/node` wrapper answer the next such request itself, where that is safe. */
export function learn(context: CacheContext, sent: Sent): void {
  const { services, policy, res } = context
  const arrival = (res as Arrived)[ARRIVAL]
  if (!arrival) return
  const { entry } = sent
  const vary = fieldMembers(sent.stamp.appVary())
  const known = joinRules(context.rule, sent.rule ?? NO_VARY)
  const raw = new CacheContext(
    services,
    policy,
    arrival.framework,
    context.req,
    context.req,
    res,
    context.controls,
  )
  raw.headers = arrival.headers
  if (!isForEverybody(context, raw) || needsFramework(context, entry, known)) return
  if (!isWhole(context, entry, arrival) || vary.includes('*')) return

  const headers = fieldNames(vary).filter((name) => name !== 'origin' && name !== 'accept-encoding')
  const { cookies, custom } = known
  const varied = joinRules({ ...NO_VARY, headers: known.headers, cookies, custom }, { headers })
  const rule = varied.headers.length + cookies.length + custom.length > 0 ? varied : undefined
  // The app has made a value that the page varies by, and the wrapper could not make it.
  const keyed = cookies.length > 0 ? [...varied.headers, 'cookie'] : varied.headers
  if (keyed.some((name) => context.header(name) !== raw.header(name))) return
  const key = rule ? variantKey(arrival.key, raw, rule) : arrival.key
  const earlier = services.hints.get<Shortcut>(key)
  const isStored = (name: string): boolean =>
    changedValue(entry.headers, name) === fieldText(res.getHeader(name))
  const portable = portableHeaders(
    sentHeaders(context, arrival, sent.stamp),
    isStored,
    arrival.headers,
    earlier?.doubtful,
  )
  // Whatever the handler set goes out, also where the value that it was added to does not.
  const kept = new Set(portable.headers.map(([name]) => name.toLowerCase()))
  const ofHandler = entry.headers.filter(([name]) => !kept.has(name.toLowerCase()))
  const shortcut: Shortcut = {
    policy,
    generation: services.settings.profiles.generation,
    rule,
    pageKey: sent.key,
    pageId: entry.id,
    headers: [...portable.headers, ...ofHandler],
    ownVary: vary,
    doubtful: portable.doubtful,
    isOpen: earlier !== undefined || !portable.needsProof,
  }
  const bytes = shortcut.headers.reduce(
    (sum, [, value]) => sum + HEADER_BYTES + String(value).length,
    SHORTCUT_BYTES,
  )
  for (const each of new Set([key, arrival.key]))
    services.hints.set(each, shortcut, entry.terms.lifetime, bytes)
}

function isForEverybody(context: CacheContext, raw: CacheContext): boolean {
  const { res } = context
  if (context.credential || context.hasUser() || findCredential(raw)) return false
  return !res.hasHeader('set-cookie') && noncesOf(res).length === 0
}

function needsFramework(context: CacheContext, entry: Entry, rule: VaryRule): boolean {
  const { policy } = context
  if (policy.when || policy.varyFunction || rule.custom.some((name) => name !== 'browser'))
    return true
  return (
    policy.validators.length > 0 ||
    entry.validations.length + entry.holes.length > 0 ||
    isRewritten(context)
  )
}

/** A rewrite may have gone by something that the wrapper does not see. A mount only adds a slash. */
function isRewritten({ url, routedUrl }: CacheContext): boolean {
  const [path, search] = splitUrl(url)
  const [routed, routedSearch] = splitUrl(routedUrl)
  return search !== routedSearch || (routed !== path && routed !== `${path}/`)
}

/** The response was the page itself: no 304, no range, and no body changed further out. */
function isWhole({ res, method }: CacheContext, entry: Entry, arrival: Arrival): boolean {
  if (method !== 'GET' || res.statusCode !== entry.status) return false
  const sent = arrival.sentBody()
  return sent !== undefined && [entry.body, entry.gzip, entry.br].some((form) => form?.equals(sent))
}

/** What the app sent, less what the cache stamped on it and what names one encoded form. */
function sentHeaders(
  { res }: CacheContext,
  arrival: Arrival,
  stamp: CacheHeaderWriter,
): HeaderChange[] {
  const app = stamp.appHeaders()
  return changesSince(res, arrival.headersBefore).flatMap((change): HeaderChange[] => {
    const name = change[0].toLowerCase()
    if (OF_ONE_FORM.includes(name) || app[name] === undefined) return []
    return [name === 'cache-control' ? [change[0], app[name] as string] : change]
  })
}
