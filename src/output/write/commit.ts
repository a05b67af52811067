import type { Stamped } from '../../dependencies/dependencies.js'
import { fieldNames, HOP_BY_HOP } from '../../http/fields.js'
import { isNamedLikeSecret } from '../../http/request-headers.js'
import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Cause } from '../../observe/observer.js'
import { joinRules, type VaryRule } from '../../policy/vary-rule.js'
import type { Mark } from '../../store/layers.js'
import { userTagsOf } from '../../store/tags.js'
import { learn } from '../early/learn.js'
import type { CdnTerms, Encodings, Entry } from '../entry/entry.js'
import { changedValue, type HeaderChange, mapValues } from '../entry/header-changes.js'
import { guard } from '../faults.js'
import { inputsOf } from '../forward/dry-run.js'
import { isSecretHeader, variantKey } from '../key/key.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import { clientPolicyOf } from '../serve/client-policy.js'
import type { CacheHeaderWriter } from '../serve/header-writer.js'
import { MIN_ENCODED_BYTES } from './encoder.js'
import { addEncodings } from './late-encodings.js'
import { put } from './put.js'
import type { ResponseSnapshot } from './snapshot.js'
import type { Approval } from './storability.js'

/** The cache writes these anew on each hit. */
const REWRITTEN: ReadonlySet<string> = new Set(['age', 'content-length', 'vary'])

export interface Page {
  readonly snapshot: ResponseSnapshot
  readonly approval: Approval
  readonly body: Buffer
  readonly cacheHeaders: CacheHeaderWriter
  readonly tags: readonly string[]
  readonly stamps: readonly Stamped[]
  readonly cdn: CdnTerms | undefined
  /** From before the render began. */
  readonly mark: Mark
}

/** Puts a finished page in the cache. Returns the cause where the store refuses it. */
export function commit(lookup: PageLookup, page: Page): MaybePromise<Cause | undefined> {
  const { context } = lookup
  const { snapshot, approval, body, cacheHeaders } = page
  snapshot.addEtag(body)
  const entry = entryOf(lookup, page)
  if (
    context.policy.early &&
    !context.policy.dryRun &&
    !snapshot.wasReplaced &&
    !snapshot.bytesOf
  ) {
    // Now, so that a request which comes while the page is being encoded is early too.
    learn(lookup, { entry, rule: approval.rule, cacheHeaders })
  }
  const wantsEncodings =
    body.length >= MIN_ENCODED_BYTES && snapshot.wantsEncodings(cacheHeaders.appCacheControl())
  // A page that only the waiting requests get is not worth their waiting for that.
  if (!wantsEncodings || lookup.storage.offline === 'shared') return write(lookup, page, entry)
  const withForms = ({ gzip, br }: Encodings): MaybePromise<Cause | undefined> =>
    write(lookup, page, { ...entry, gzip, br })
  const earlier = lookup.item?.value
  if (earlier && (earlier.gzip ?? earlier.br) && earlier.body.equals(body))
    return withForms(earlier)
  const { encoder } = context.services
  // As in a cold start. Requests for the page wait until it is stored.
  if (encoder.isBacklogged) return write(lookup, page, entry, !lookup.storage.offline)
  return encoder.encodingsOf(body).then(withForms)
}

function write(
  lookup: PageLookup,
  page: Page,
  entry: Entry,
  encodesLater = false,
): MaybePromise<Cause | undefined> {
  const { context } = lookup
  const { rule, terms } = page.approval
  const storedAt = page.snapshot.bornAt
  const expiresAt = storedAt + terms.lifetime - terms.initialAge + terms.keep
  const { priority } = context.policy
  const item = { value: entry, tags: page.tags, priority, storedAt, expiresAt }
  const written = put(lookup, item, rule, page.mark)
  return andThen(written, (result): Cause | undefined => {
    if (typeof result !== 'number')
      return { reason: result === 'full' ? 'store-full' : 'invalidated' }
    if (lookup.storage.offline === 'shared') return undefined
    if (encodesLater) {
      const stored = { ...item, version: result, staleAt: undefined }
      guard(context.services, () =>
        andThen(variantKey(lookup, rule), (key) =>
          addEncodings(context.services, key, stored, page.mark),
        ),
      )
    }
    const bytes = entry.body.length + (entry.gzip?.length ?? 0) + (entry.br?.length ?? 0)
    context.services.observer.store(context, bytes, userTagsOf(page.tags), entry.renderTime)
    context.services.probe?.stored(context, { ...lookup, entry, further: rule })
    return undefined
  })
}

function entryOf({ context, rule }: PageLookup, page: Page): Entry {
  const { snapshot, approval, body, stamps, cdn } = page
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
    advice: clientPolicyOf(context, snapshot.bornAt),
    validations: [...(context.state.directives?.validations ?? [])],
    stamps,
    holes: [...(context.state.directives?.placeholders.values() ?? [])],
    cdn,
    url: `${context.scheme}://${context.host}${context.url}`,
    route: context.exchange.route,
    variant: describeVariant(context, approval.rule ? joinRules(rule, approval.rule) : rule),
    renderTime: snapshot.bornAt - snapshot.startedAt,
    inputs: context.policy.dryRun ? inputsOf(context, snapshot.id) : undefined,
  }
}

function storedHeaders(
  context: CacheContext,
  snapshot: ResponseSnapshot,
  { omit, terms }: Approval,
): HeaderChange[] {
  const perConnection = fieldNames(changedValue(snapshot.headers, 'connection'))
  const privateFields = context.state.directives?.privateFields
  const headers = snapshot.headers.filter((change) => {
    const name = change[0].toLowerCase()
    if (HOP_BY_HOP.has(name) || REWRITTEN.has(name) || privateFields?.has(name)) return false
    if (context.state.placeholders && (name === 'etag' || name === 'last-modified')) return false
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
    isSecretHeader(context, name) || (rule.read?.includes(name) && isNamedLikeSecret(name))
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
