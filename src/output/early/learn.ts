import { fieldMembers, fieldNames, fieldText } from '../../http/fields.js'
import { andThen } from '../../maybe-promise.js'
import { joinRules, NO_VARY, type VaryRule } from '../../policy/vary-rule.js'
import type { Entry } from '../entry/entry.js'
import { changedValue, changesSince, type HeaderChange } from '../entry/header-changes.js'
import type { Arrival } from '../exchange.js'
import { guard } from '../faults.js'
import { type BaseKey, variantKey } from '../key/key.js'
import { isRewritten } from '../key/query.js'
import { CacheContext } from '../request/context.js'
import { findReadCredential } from '../request/credentials.js'
import type { CacheHeaderWriter } from '../serve/header-writer.js'
import { noncesOf } from '../write/nonce.js'
import { portableHeaders } from './portable-headers.js'
import { type Shortcut, shortcutVariant } from './shortcut.js'

/** Measured on V8: a shortcut, and each header in it. */
const SHORTCUT_BYTES = 700
const HEADER_BYTES = 200
/** Taken from the entry, since the response may have been that of an encoded form or had no date. */
const OF_ONE_FORM = ['content-encoding', 'etag', 'date']

/** A page that has just gone out through the whole app, unchanged. */
export interface Sent {
  readonly entry: Entry
  /** What it varies by beyond its base key. */
  readonly rule: VaryRule | undefined
  readonly cacheHeaders: CacheHeaderWriter
}

/** Lets the `/node` wrapper answer the next such request itself, where that is safe. */
export function learn(base: BaseKey, sent: Sent): void {
  const { services, exchange } = base.context
  const { arrival } = exchange
  if (!arrival) return
  guard(services, () =>
    andThen(variantKey(base, sent.rule), (key) => addShortcut(base, key, sent, arrival)),
  )
}

function addShortcut(base: BaseKey, pageKey: string, sent: Sent, arrival: Arrival): void {
  const { context } = base
  const { services, policy, head, state } = context
  const { entry } = sent
  const vary = fieldMembers(sent.cacheHeaders.appVary())
  const known = joinRules(base.rule, sent.rule ?? NO_VARY)
  const raw = new CacheContext(services, policy, arrival.exchange, state)
  // The wrapper cannot know which language earlier middleware would choose.
  if (base.hasLanguage || findReadCredential(context, known)) return
  if (!isForEverybody(context, raw) || needsFramework(context, entry, known)) return
  if (!isWhole(context, entry, arrival) || vary.includes('*')) return

  const headers = fieldNames(vary).filter((name) => name !== 'origin' && name !== 'accept-encoding')
  const { cookies, custom, read } = known
  const varied = joinRules(
    { ...NO_VARY, headers: known.headers, cookies, custom, read },
    { headers },
  )
  const rule = varied.headers.length + cookies.length + custom.length > 0 ? varied : undefined
  // The app has made a value that the page varies by, and the wrapper could not make it.
  const keyed = cookies.length > 0 ? [...varied.headers, 'cookie'] : varied.headers
  if (keyed.some((name) => context.header(name) !== raw.header(name))) return
  const key = rule ? shortcutVariant(arrival.key, raw, rule) : arrival.key
  const earlier = services.hints.get<Shortcut>(key)
  const isStored = (name: string): boolean =>
    changedValue(entry.headers, name) === fieldText(head.getHeader(name))
  const portable = portableHeaders(
    sentHeaders(context, arrival, sent.cacheHeaders),
    isStored,
    raw.headers,
    earlier?.doubtful,
  )
  // Whatever the handler set goes out, also where the value that it was added to does not.
  const kept = new Set(portable.headers.map(([name]) => name.toLowerCase()))
  const ofHandler = entry.headers.filter(([name]) => !kept.has(name.toLowerCase()))
  const shortcut: Shortcut = {
    policy,
    generation: services.settings.profiles.generation,
    rule,
    pageKey,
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
  const { head } = context
  if (context.credential || context.hasUser() || raw.credential) return false
  return !head.hasHeader('set-cookie') && noncesOf(head).length === 0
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

/** The response was the page itself: no 304, no range, and no body changed further out. */
function isWhole({ head, method }: CacheContext, entry: Entry, arrival: Arrival): boolean {
  if (method !== 'GET' || head.statusCode !== entry.status) return false
  const sent = arrival.sentBody()
  return sent !== undefined && [entry.body, entry.gzip, entry.br].some((form) => form?.equals(sent))
}

/** What the app sent, less the cache's own headers and what names one encoded form. */
function sentHeaders(
  { head }: CacheContext,
  arrival: Arrival,
  cacheHeaders: CacheHeaderWriter,
): HeaderChange[] {
  const app = cacheHeaders.appHeaders()
  return changesSince(head, arrival.headersBefore).flatMap((change): HeaderChange[] => {
    const name = change[0].toLowerCase()
    if (OF_ONE_FORM.includes(name) || app[name] === undefined) return []
    const isOverwritten = fieldText(app[name]) !== fieldText(head.getHeader(name))
    return [name === 'cache-control' || isOverwritten ? [change[0], app[name] as string] : change]
  })
}
