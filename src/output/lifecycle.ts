/**
 * The story of a request, one function for each state:
 *
 *     admit ─┬─ pass
 *            └─ begin ── find ─┬─ consider ─┬─ hit (if stale, with a refresh in the background)
 *                         ▲    │            └─ miss
 *                         │    └─ miss ─┬─ render ── write
 *                         │             └─ wait, or delegate to a copy ─┐
 *                         └───────────────── resume ◄───────────────────┘
 *
 * It ends in a `Decision`, which the adapter carries out.
 */

import { requestDirectives } from '../http/request-directives.js'
import { andThen, attempt, type MaybePromise } from '../maybe-promise.js'
import type { Cause } from '../observe/observer.js'
import type { Storage } from '../store/offline.js'
import type { Flight } from '../store/single-flight.js'
import type { Item } from '../store/store.js'
import { type Entry, freshnessOf } from './entry/entry.js'
import { guard, report } from './faults.js'
import { Comparison } from './forward/dry-run.js'
import { type Pass, pass, UNTOUCHED } from './forward/pass.js'
import { cleanRenderOf, isPaused, refresh } from './forward/refresh.js'
import { Render } from './forward/render.js'
import { type BaseKey, baseKeyOf } from './key/key.js'
import { mayStandInForError, useOf } from './lookup/freshness.js'
import { isHitForMiss } from './lookup/hit-for-miss.js'
import { flightKey, lookUp, type PageLookup } from './lookup/lookup.js'
import { slide } from './lookup/sliding.js'
import { validate } from './lookup/validation.js'
import { admit } from './request/bypass.js'
import type { CacheContext } from './request/context.js'
import { isAuthorizedByRfc, readCredentialBypass } from './request/credentials.js'
import { isServedFurtherIn } from './request/nesting.js'
import { isEventStream } from './serve/client-policy.js'
import { CacheHeaderWriter } from './serve/header-writer.js'
import { Hit, type Way } from './serve/hit.js'
import type { Outcome } from './services.js'
import { fillPage } from './substitution/substitute.js'
import { CacheWriter } from './write/cache-writer.js'

/**
 * What the adapter does next: send the `Hit`; call the handler, whose response a `Render` watches
 * and a `Pass` leaves alone; or `end` the response with the status that it has.
 */
export type Decision = Hit | Render | Pass | typeof END

const END = { kind: 'end' } as const

/** The waiting that a request has done so far. */
interface Waited {
  readonly key: string
  readonly outcome: Outcome
  readonly count: number
  /** It waited for a handler, not just for a finished page to reach the store. */
  readonly collapsed: boolean
  /** A copy of the request has rendered for it. */
  readonly isDelegated?: boolean
  /** This and the end of `softTimeout` are on the monotonic clock. */
  readonly deadline: number
  readonly patience?: number
}

/** Enough for an outer `cached()`, a `Vary` that was not known yet, a clean copy and a client that left. */
const MAX_WAITS = 6

/** Never throws or rejects: after a fault the request goes around the cache. */
export function run(context: CacheContext, isThrowaway: boolean): MaybePromise<Decision> {
  return attempt(
    () =>
      andThen(admit(context), (admitted) =>
        'reason' in admitted ? bypass(context, admitted) : begin(admitted, isThrowaway),
      ),
    (error) => pass(context, report(context.services, error)),
  )
}

function bypass(context: CacheContext, cause: Cause): Decision {
  // A page for browsers and proxies alone still gets its ETag and its 304s.
  return cause.reason === 'location' ? new Render(context, cause) : pass(context, cause)
}

function begin(context: CacheContext, isThrowaway: boolean): MaybePromise<Decision> {
  if (isThrowaway) return pass(context, { reason: 'route-id' })
  if (isServedFurtherIn(context)) return pass(context, { reason: 'nested' })
  return andThen(baseKeyOf(context), (base) =>
    base.baseKey.length > context.services.settings.limits.keyLength
      ? pass(context, { reason: 'key-length' })
      : findAnywhere(base),
  )
}

/** Where a shared layer fails, the request starts again with this process's memory alone. */
function findAnywhere(base: BaseKey): MaybePromise<Decision> {
  const { services, policy } = base.context
  const { layers } = services
  const { offlineDuration } = policy
  const isOverdue = layers.hasBeenOutFor(offlineDuration)
  return attempt(
    () => find(base, (isOverdue && layers.whileOffline(offlineDuration)) || layers),
    (error) => {
      const cause = report(services, error)
      const offline = cause.reason === 'unavailable' && layers.whileOffline(offlineDuration)
      return offline ? find(base, offline) : pass(base.context, cause)
    },
  )
}

function find(base: BaseKey, storage: Storage, waited?: Waited): MaybePromise<Decision> {
  return andThen(lookUp<Entry>(base, storage), (found) => {
    const { context, item, key } = found
    const credential = readCredentialBypass(context, found.record?.value.rule)
    if (credential) return pass(context, credential)
    if (!item) return miss(found, waited)
    // Two routes can have equal keys. The one that finds the other's entry appends its own name.
    if (isOfAnotherRoute(context, item.value))
      return find({ ...base, baseKey: `${base.baseKey}m${context.policy.mount}` }, storage, waited)
    if (isAuthorizedByRfc(context) && !item.value.terms.allowsAuthorization)
      return miss({ ...found, item: undefined }, waited)

    return andThen(validate(context, item), (validity) => {
      if (validity === 'valid') return consider(found, item, waited)
      const without = { ...found, item: undefined }
      if (validity === 'ignore') return new Render(context, { reason: 'ignored' }, without)
      guard(context.services, () => storage.delete(key, item.version))
      return miss(without, waited)
    })
  })
}

function isOfAnotherRoute({ policy, services }: CacheContext, { mount }: Entry): boolean {
  return mount !== policy.mount && mount !== undefined && services.settings.profiles.hasRoute(mount)
}

function consider(found: PageLookup, item: Item<Entry>, waited?: Waited): MaybePromise<Decision> {
  const { context } = found
  const now = context.services.settings.now()
  const freshness = freshnessOf(item, now)
  const use = useOf(context, item, freshness, now)
  const way = waited?.collapsed ? 'collapsed' : 'found'
  if (context.policy.dryRun) return use === 'serve' ? dryHit(found, item, now) : miss(found, waited)
  if (use === 'serve') return hit(found, item, now, slide(found, item, now, freshness), way)
  const stale = (): MaybePromise<Decision> => hit(found, item, now, freshness, 'found')
  if (use === 'refresh' && isBeingRefreshed(found)) return stale()
  if (!mayStandInForError(context, item, now)) return miss(found, waited)
  if (waited?.outcome === 'failed') return stale()
  return freshness <= 0 ? waitSoftly(found, stale, waited) : miss(found, waited)
}

/**
 * With `softTimeout`, a copy of the request renders, so that the render can go on after the request
 * has taken the stale page.
 */
function waitSoftly(
  found: PageLookup,
  stale: () => MaybePromise<Decision>,
  waited?: Waited,
): MaybePromise<Decision> {
  const { context } = found
  const { softTimeout } = context.policy
  if (softTimeout === undefined || context.exchange.isRefresh) return miss(found, waited)
  // The copy was turned away, which the request itself has not been.
  if (waited?.outcome === 'refused' && !isPaused(found))
    return miss(found, { ...waited, outcome: 'retry' })
  const hasWaited = waited?.patience !== undefined
  const flight = renderOf(found) ?? (hasWaited ? 'busy' : refresh(found))
  if (!flight) return miss(found, waited)
  const patience = waited?.patience ?? performance.now() + softTimeout
  const hasTime = performance.now() < patience && (waited?.count ?? 0) < MAX_WAITS
  if (flight === 'busy' || !hasTime || flight.waiting >= context.services.settings.limits.waiters)
    return stale()
  const deadline = deadlineOf(context, waited)
  return context
    .waitFor(flight, deadline, patience)
    .then((outcome = 'failed') =>
      resume(found, waited, { outcome, collapsed: true, deadline, patience }),
    )
}

function dryHit(found: PageLookup, item: Item<Entry>, now: number): Decision {
  slide(found, item, now, freshnessOf(item, now))
  return new Render(found.context, new Comparison(found.context, item.value), found)
}

function isBeingRefreshed(found: PageLookup): boolean {
  return (renderOf(found) ?? refresh(found)) !== undefined
}

function renderOf(found: PageLookup): Flight<Outcome> | undefined {
  const { services, exchange } = found.context
  // A refresh may be the clean copy itself.
  return (
    services.renders.find(flightKey(found)) ??
    (exchange.isRefresh ? undefined : cleanRenderOf(found))
  )
}

function hit(
  found: PageLookup,
  item: Item<Entry>,
  now: number,
  freshness: number,
  way: Way,
): MaybePromise<Decision> {
  const { context } = found
  return andThen(item.value.holes.length > 0 ? fillPage(context, item) : item, (page) =>
    // Something further out, such as a timeout, may have answered while the request waited.
    context.head.headersSent ? UNTOUCHED : new Hit(found, page, now, freshness, way),
  )
}

function miss(found: PageLookup, waited?: Waited): MaybePromise<Decision> {
  const { context, item } = found
  const { policy, exchange, headers } = context
  if (context.head.headersSent) return UNTOUCHED
  if (exchange.isGone) return gone(context)
  const running = renderOf(found)
  // A refresh does not wait for a client's render, since that client may leave.
  const flight = running?.isWriting || !exchange.isRefresh ? running : undefined
  const isShareable = !policy.dryRun && !isHitForMiss(found)
  const mayCollapse =
    policy.coalesce &&
    isShareable &&
    !isAuthorizedByRfc(context) &&
    !isEventStream(context.header('accept'))
  if (flight && (mayCollapse || flight.isWriting) && mayWait(found, waited))
    return wait(found, flight, waited)

  const leads = mayCollapse && !flight && mayWait(found, waited)
  if (
    found.storage.offline === 'shared' &&
    (!leads || context.method === 'HEAD' || waited?.outcome === 'outdated')
  )
    return pass(context, { reason: 'unavailable' })

  const asked = headers['cache-control'] === undefined ? undefined : requestDirectives(headers)
  if (
    asked?.onlyIfCached &&
    !policy.dryRun &&
    (!policy.validUntilExpires || item?.value.terms.obeysRequests)
  )
    return notCached(context)
  if (context.method === 'HEAD') return new Render(context, { reason: 'head' }, found)
  if (asked?.noStore) return new Render(context, { reason: 'no-store' }, found)
  if (waited?.outcome === 'outdated') return delegate(found, waited)
  return render(found, { leads, hidesConditions: isShareable }, waited)
}

/** A second wait for the same key would put the requests one behind another. */
function mayWait({ key }: PageLookup, waited?: Waited): boolean {
  if (!waited) return true
  if (waited.count >= MAX_WAITS || performance.now() >= waited.deadline) return false
  if (waited.outcome === 'stored') return waited.key !== key
  return waited.outcome === 'retry' || waited.outcome === 'outdated'
}

/**
 * Those who wait are never handed the response. They look it up like any later request, so that
 * every rule for sharing a page holds for them too.
 */
function wait(found: PageLookup, flight: Flight<Outcome>, before?: Waited): MaybePromise<Decision> {
  const { context } = found
  if (flight.waiting >= context.services.settings.limits.waiters)
    return pass(context, { reason: 'waiters' })
  const deadline = deadlineOf(context, before)
  const collapsed = !flight.isWriting
  return context
    .waitFor(flight, deadline)
    .then((outcome = 'refused') => resume(found, before, { outcome, collapsed, deadline }))
}

/**
 * A request that waited through an invalidation may hold data from before it, so its own render
 * cannot be stored. A fresh copy of it renders for all who waited.
 */
function delegate(found: PageLookup, waited: Waited): MaybePromise<Decision> {
  const { context } = found
  const flight = mayWait(found, waited) && !waited.isDelegated ? refresh(found) : undefined
  if (typeof flight !== 'object')
    return new Render(context, { reason: 'invalidated' }, { ...found, item: undefined })
  return context
    .waitFor(flight, waited.deadline)
    .then(() => resume(found, waited, { ...waited, isDelegated: true }))
}

function resume(
  found: PageLookup,
  before: Waited | undefined,
  last: Omit<Waited, 'key' | 'count'>,
): MaybePromise<Decision> {
  const { context, key } = found
  if (context.exchange.isGone) return gone(context)
  if (isServedFurtherIn(context)) return pass(context, { reason: 'nested' })
  const collapsed = last.collapsed || before?.collapsed === true
  return find(found, found.storage, { ...last, collapsed, key, count: (before?.count ?? 0) + 1 })
}

function deadlineOf(context: CacheContext, waited?: Waited): number {
  return waited?.deadline ?? performance.now() + context.policy.coalesceTimeout
}

/** `leads` is true where other requests for the page are to wait for this one. */
function render(
  found: PageLookup,
  { leads, hidesConditions }: { leads: boolean; hidesConditions: boolean },
  waited?: Waited,
): MaybePromise<Decision> {
  const { context } = found
  const writer = new CacheWriter(found, leads, waited?.outcome === 'retry')
  const deadline = deadlineOf(context, waited)
  return andThen(writer.prepare(deadline), (elsewhere) => {
    if (elsewhere) return resume(found, waited, { ...elsewhere, outcome: 'stored', deadline })
    if (!context.exchange.isGone && !context.head.headersSent)
      return new Render(context, writer, found, hidesConditions)
    writer.abandon()
    return context.head.headersSent ? UNTOUCHED : gone(context)
  })
}

/** Nobody is left to render for. After a hang, all who gave up would hit the handler at once. */
function gone(context: CacheContext): Decision {
  context.services.observer.bypass(context, { reason: 'incomplete' })
  return END
}

/** RFC 9111 §5.2.1.7: the request says `only-if-cached`, and the page is not. */
function notCached(context: CacheContext): Decision {
  context.exchange.setStatus(504)
  new CacheHeaderWriter(context).status('fwd=miss; detail=status')
  context.services.observer.miss(context, false)
  context.services.observer.refuse(context, { reason: 'status' })
  return END
}
