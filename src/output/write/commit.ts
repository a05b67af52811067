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
import type { Visit } from '../request/context.js'
import { adviceOf } from '../serve/client-policy.js'
import type { Stamp } from '../serve/header-writer.js'
import { MIN_ENCODED_BYTES } from './encoder.js'
import type { Draft } from './snapshot.js'
import type { Approval } from './storability.js'

/** The cache writes these anew on each hit. */
const REWRITTEN: ReadonlySet<string> = new Set(['age', 'content-length', 'vary'])

export interface Page {
  readonly draft: Draft
  readonly approval: Approval
  readonly body: Buffer
  readonly stamp: Stamp
  /** The entry that it replaces. */
  readonly earlier: Entry | undefined
  readonly tags: readonly string[]
  readonly stamps: readonly Stamped[]
  /** From before the render began. */
  readonly mark: Mark
}

/** Puts a finished page in the cache. Returns the cause where the store refuses it. */
export function commit(visit: Visit, page: Page): MaybePromise<Cause | undefined> {
  const { draft, approval, body, stamp } = page
  draft.tag(body)
  const entry = entryOf(visit, page)
  if (visit.policy.early && !draft.wasReplaced && !draft.bytesOf) {
    // Now, so that a request which comes while the page is being encoded is early too.
    const { rule } = approval
    guard(visit.engine, () =>
      andThen(pageKey(visit, rule), (key) => learn(visit, { key, entry, rule, stamp })),
    )
  }
  const wantsForms = body.length >= MIN_ENCODED_BYTES && draft.wantsForms(stamp.appCacheControl())
  if (!wantsForms) return write(visit, page, entry)
  return andThen(formsOf(visit, page), ({ gzip, br }) => write(visit, page, { ...entry, gzip, br }))
}

function formsOf({ engine }: Visit, { earlier, body }: Page): MaybePromise<Forms> {
  const isUnchanged = earlier && (earlier.gzip ?? earlier.br) && earlier.body.equals(body)
  return isUnchanged ? earlier : engine.encoder.formsOf(body)
}

function write(visit: Visit, page: Page, entry: Entry): MaybePromise<Cause | undefined> {
  const { layers, observer } = visit.engine
  const { rule, terms } = page.approval
  const item: Item<Stored> = {
    value: entry,
    tags: page.tags,
    priority: visit.policy.priority,
    storedAt: page.draft.bornAt,
    expiresAt: page.draft.bornAt + terms.lifetime - terms.initialAge + terms.keep,
    version: 0,
    staleAt: undefined,
  }
  const written = andThen(pageKey(visit, rule), (key) =>
    andThen(layers.set(key, item, storedCodec, page.mark), (result) =>
      rule && typeof result === 'number' ? writeRecord(visit, rule, item, page.mark) : result,
    ),
  )
  return andThen(written, (result): Cause | undefined => {
    if (typeof result !== 'number')
      return { reason: result === 'full' ? 'store-full' : 'invalidated' }
    const bytes = entry.body.length + (entry.gzip?.length ?? 0) + (entry.br?.length ?? 0)
    observer.store(visit, bytes, userTagsOf(page.tags), entry.renderTime)
    return undefined
  })
}

function writeRecord(
  visit: Visit,
  rule: VaryRule,
  page: Item,
  mark: Mark,
): MaybePromise<number | WriteRefusal> {
  const { record } = visit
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
  return visit.engine.layers.set(visit.baseKey, item, storedCodec, mark)
}

function entryOf(visit: Visit, { draft, approval, body, stamps }: Page): Entry {
  const advice = adviceOf(visit, draft.bornAt)
  return {
    kind: 'page',
    id: draft.id,
    mount: visit.policy.mount,
    status: draft.status,
    statusMessage: draft.statusMessage,
    headers: storedHeaders(visit, draft, approval),
    ownVary: draft.vary,
    body,
    gzip: undefined,
    br: undefined,
    bodyKind: draft.bodyKind,
    ownsEtag: draft.ownsEtag,
    terms: approval.terms,
    advice,
    validations: [...(visit.controls.directives?.validations ?? [])],
    stamps,
    holes: [...(visit.controls.directives?.holes.values() ?? [])],
    url: `${visit.scheme}://${visit.host}${visit.url}`,
    route: visit.framework.route(visit.native),
    variant: describeVariant(
      visit,
      approval.rule ? joinRules(visit.rule, approval.rule) : visit.rule,
    ),
    renderTime: draft.bornAt - draft.startedAt,
  }
}

function storedHeaders(visit: Visit, draft: Draft, { omit, terms }: Approval): HeaderChange[] {
  const perConnection = fieldNames(changedValue(draft.headers, 'connection'))
  const privateFields = visit.controls.directives?.privateFields
  const headers = draft.headers.filter((change) => {
    const name = change[0].toLowerCase()
    if (HOP_BY_HOP.has(name) || REWRITTEN.has(name) || privateFields?.has(name)) return false
    if (visit.controls.holes && (name === 'etag' || name === 'last-modified')) return false
    return !perConnection.includes(name) && !omit.includes(name)
  })
  // RFC 9110 §6.6.1. With a fresh date on each hit, `Expires` would have the age taken off twice.
  if (terms.fromHeaders && changedValue(headers, 'date') === undefined) {
    headers.push(['Date', new Date(visit.engine.settings.now.toWall(draft.bornAt)).toUTCString()])
  }
  const { bytesOf } = draft
  return bytesOf && !draft.wasReplaced ? mapValues(headers, bytesOf) : headers
}

/** For people. Cookies and credentials are named, never shown. */
function describeVariant(visit: Visit, rule: VaryRule): string {
  const parts = rule.headers.map((name) =>
    isSecretHeader(visit, name) ? name : `${name}: ${visit.header(name)?.slice(0, 80) ?? '(none)'}`,
  )
  for (const name of rule.cookies) parts.push(`cookie ${name}`)
  parts.push(...rule.custom)
  if (visit.policy.varyFunction) parts.push('custom')
  if (visit.method === 'POST') parts.push('POST body')
  if (visit.policy.credentials === 'vary' && visit.credential) parts.push('one user')
  return parts.join('; ')
}
