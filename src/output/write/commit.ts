import type { Stamped } from '../../dependencies/dependencies.js'
import { fieldNames, HOP_BY_HOP } from '../../http/fields.js'
import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Cause } from '../../observe/observer.js'
import { joinRules, ruleText, type VaryRule } from '../../policy/vary-rule.js'
import type { Mark } from '../../store/layers.js'
import type { Item, WriteRefusal } from '../../store/store.js'
import { OUTPUT_TAG, userTagsOf } from '../../store/tags.js'
import { learn } from '../early/learn.js'
import type { Entry, Forms, Stored } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { changedValue, type HeaderChange, mapValues } from '../entry/header-changes.js'
import { guard } from '../faults.js'
import { isSecretHeader, pageKey } from '../key/key.js'
import type { CacheContext } from '../request/context.js'
import { clientPolicyOf } from '../serve/client-policy.js'
import type { CacheHeaderWriter } from '../serve/header-writer.js'
import { MIN_ENCODED_BYTES } from './encoder.js'
import type { ResponseSnapshot } from './snapshot.js'
import type { Approval } from './storability.js'

/** The cache writes these anew on each hit. */
const REWRITTEN: ReadonlySet<string> = new Set(['age', 'content-length', 'vary'])

export interface Page {
  readonly snapshot: ResponseSnapshot
  readonly approval: Approval
  readonly body: Buffer
  readonly stamp: CacheHeaderWriter
  /** The entry that it replaces. */
  readonly earlier: Entry | undefined
  readonly tags: readonly string[]
  readonly stamps: readonly Stamped[]
  /** From before the render began. */
  readonly mark: Mark
}

/** Puts a finished page in the cache. Returns the cause where the store refuses it. */
export function commit(context: CacheContext, page: Page): MaybePromise<Cause | undefined> {
  const { snapshot, approval, body, stamp } = page
  snapshot.tag(body)
  const entry = entryOf(context, page)
  if (context.policy.early && !snapshot.wasReplaced && !snapshot.bytesOf) {
    // Now, so that a request which comes while the page is being encoded is early too.
    const { rule } = approval
    guard(context.services, () =>
      andThen(pageKey(context, rule), (key) => learn(context, { key, entry, rule, stamp })),
    )
  }
  const wantsForms =
    body.length >= MIN_ENCODED_BYTES && snapshot.wantsForms(stamp.appCacheControl())
  if (!wantsForms) return write(context, page, entry)
  return andThen(formsOf(context, page), ({ gzip, br }) =>
    write(context, page, { ...entry, gzip, br }),
  )
}

function formsOf({ services }: CacheContext, { earlier, body }: Page): MaybePromise<Forms> {
  const isUnchanged = earlier && (earlier.gzip ?? earlier.br) && earlier.body.equals(body)
  return isUnchanged ? earlier : services.encoder.formsOf(body)
}

function write(context: CacheContext, page: Page, entry: Entry): MaybePromise<Cause | undefined> {
  const { layers, observer } = context.services
  const { rule, terms } = page.approval
  const item: Item<Stored> = {
    value: entry,
    tags: page.tags,
    priority: context.policy.priority,
    storedAt: page.snapshot.bornAt,
    expiresAt: page.snapshot.bornAt + terms.lifetime - terms.initialAge + terms.keep,
    version: 0,
    staleAt: undefined,
  }
  const written = andThen(pageKey(context, rule), (key) =>
    andThen(layers.set(key, item, storedCodec, page.mark), (result) =>
      rule && typeof result === 'number' ? writeRecord(context, rule, item, page.mark) : result,
    ),
  )
  return andThen(written, (result): Cause | undefined => {
    if (typeof result !== 'number')
      return { reason: result === 'full' ? 'store-full' : 'invalidated' }
    const bytes = entry.body.length + (entry.gzip?.length ?? 0) + (entry.br?.length ?? 0)
    observer.store(context, bytes, userTagsOf(page.tags), entry.renderTime)
    return undefined
  })
}

function writeRecord(
  context: CacheContext,
  rule: VaryRule,
  page: Item,
  mark: Mark,
): MaybePromise<number | WriteRefusal> {
  const { record } = context
  const isKnown = record !== undefined && ruleText(record.value.rule) === ruleText(rule)
  if (isKnown && record.expiresAt >= page.expiresAt) return record.version
  // It outlives the page, but not for long, so that an idle cache empties.
  const expiresAt = Math.max(page.expiresAt, record?.expiresAt ?? 0)
  const item: Item<Stored> = {
    ...page,
    value: { kind: 'vary', rule },
    tags: [OUTPUT_TAG],
    expiresAt,
  }
  return context.services.layers.set(context.baseKey, item, storedCodec, mark)
}

function entryOf(context: CacheContext, { snapshot, approval, body, stamps }: Page): Entry {
  const advice = clientPolicyOf(context, snapshot.bornAt)
  return {
    kind: 'page',
    id: snapshot.id,
    mount: context.policy.mount,
    status: snapshot.status,
    statusMessage: snapshot.statusMessage,
    headers: storedHeaders(context, snapshot, approval),
    ownVary: snapshot.vary,
    body,
    gzip: undefined,
    br: undefined,
    bodyKind: snapshot.bodyKind,
    ownsEtag: snapshot.ownsEtag,
    terms: approval.terms,
    advice,
    validations: [...(context.controls.directives?.validations ?? [])],
    stamps,
    holes: [...(context.controls.directives?.holes.values() ?? [])],
    url: `${context.scheme}://${context.host}${context.url}`,
    route: context.framework.route(context.native),
    variant: describeVariant(
      context,
      approval.rule ? joinRules(context.rule, approval.rule) : context.rule,
    ),
    renderTime: snapshot.bornAt - snapshot.startedAt,
  }
}

function storedHeaders(
  context: CacheContext,
  snapshot: ResponseSnapshot,
  { omit, terms }: Approval,
): HeaderChange[] {
  const perConnection = fieldNames(changedValue(snapshot.headers, 'connection'))
  const privateFields = context.controls.directives?.privateFields
  const headers = snapshot.headers.filter((change) => {
    const name = change[0].toLowerCase()
    if (HOP_BY_HOP.has(name) || REWRITTEN.has(name) || privateFields?.has(name)) return false
    if (context.controls.holes && (name === 'etag' || name === 'last-modified')) return false
    return !perConnection.includes(name) && !omit.includes(name)
  })
  // RFC 9110 §6.6.1. With a fresh date on each hit, `Expires` would have the age taken off twice.
  if (terms.fromHeaders && changedValue(headers, 'date') === undefined) {
    headers.push([
      'Date',
      new Date(context.services.settings.now.toWall(snapshot.bornAt)).toUTCString(),
    ])
  }
  const { bytesOf } = snapshot
  return bytesOf && !snapshot.wasReplaced ? mapValues(headers, bytesOf) : headers
}

/** For people. Cookies and credentials are named, never shown. */
function describeVariant(context: CacheContext, rule: VaryRule): string {
  const parts = rule.headers.map((name) =>
    isSecretHeader(context, name)
      ? name
      : `${name}: ${context.header(name)?.slice(0, 80) ?? '(none)'}`,
  )
  for (const name of rule.cookies) parts.push(`cookie ${name}`)
  parts.push(...rule.custom)
  if (context.policy.varyFunction) parts.push('custom')
  if (context.method === 'POST') parts.push('POST body')
  if (context.policy.credentials === 'vary' && context.credential) parts.push('one user')
  return parts.join('; ')
}
