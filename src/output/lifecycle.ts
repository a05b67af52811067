/**
 * The story of a request, one function for each state:
 *
 *     bypass ─ lookup ─┬─ hit
 *                      ├─ stale ── hit, and a refresh in the background
 *                      └─ miss ─┬─ wait ── lookup
 *                               └─ render ── store
 *
 * `Hit` delivers, `Render` watches the handler's response and `CacheWriter` stores it.
 */
import { requestDirectives } from '../http/request-directives.js'
import { andThen, attempt, type MaybePromise } from '../maybe-promise.js'
import type { Cause } from '../observe/observer.js'
import type { Item } from '../store/store.js'
import { type Entry, freshnessOf, type VaryRecord } from './entry/entry.js'
import { storedCodec } from './entry/format.js'
import { guard, report } from './faults.js'
import type { Flight, Landing } from './forward/coalescing.js'
import type { Plan } from './forward/miss-report.js'
import { pass } from './forward/pass.js'
import { isRefresh, refresh } from './forward/refresh.js'
import { Render } from './forward/render.js'
import { routeTags } from './invalidation/route-tags.js'
import { baseKey, formOf, pageKey, ruleSoFar } from './key/key.js'
import { mayStandInForError, useOf } from './lookup/freshness.js'
import { slide } from './lookup/sliding.js'
import { validate } from './lookup/validation.js'
import { isGone, setStatus } from './node/head.js'
import { bypassCause } from './request/bypass.js'
import type { CacheContext } from './request/context.js'
import { isAuthorizedByRfc } from './request/credentials.js'
import { isServedFurtherIn } from './request/nesting.js'
import { isEventStream } from './serve/client-policy.js'
import { CacheHeaderWriter } from './serve/header-writer.js'
import { Hit, type Way } from './serve/hit.js'
import { fillPage } from './substitution/substitute.js'
import { CacheWriter, isUnshareable } from './write/cache-writer.js'

/**
 * What the adapter does next: send the hit; call the handler, under a render or not (`pass`); or
 * end the response with the status that it has (`end`).
 */
export type Decision = Hit | Render | 'pass' | 'end'

/** The waiting that a request has done so far. */
interface Waited {
  readonly key: string
  readonly landing: Landing
  readonly count: number
  /** It waited for a handler, not just for a finished page to reach the store. */
  readonly collapsed: boolean
  readonly isDelegated?: boolean
  /** On the monotonic clock. */
  readonly deadline: number
}

/** Enough for an outer position, a `Vary` that was not known yet, and a first request that left. */
const MAX_WAITS = 4

/** Never throws or rejects: after a fault the request goes around the cache. */
export function run(context: CacheContext, isThrowaway: boolean): MaybePromise<Decision> {
  return attempt(
    () =>
      andThen(bypassCause(context), (cause) =>
        cause ? bypass(context, cause) : begin(context, isThrowaway),
      ),
    (error) => pass(context, report(context.services, error)),
  )
}

function bypass(context: CacheContext, cause: Cause): Decision {
  // A page for browsers and proxies alone still gets its ETag and its 304s.
  return cause.reason === 'location' ? new Render(context, { fill: cause }) : pass(context, cause)
}

function begin(context: CacheContext, isThrowaway: boolean): MaybePromise<Decision> {
  if (isThrowaway) return pass(context, { reason: 'route-id' })
  if (isServedFurtherIn(context)) return pass(context, { reason: 'nested' })
  if (context.method === 'POST') context.form = formOf(context)
  context.rule = ruleSoFar(context)
  return andThen(baseKey(context), (key) => {
    if (key.length > context.services.settings.limits.keyLength)
      return pass(context, { reason: 'key-length' })
    context.baseKey = key
    return lookup(context, undefined)
  })
}

function lookup(context: CacheContext, waited: Waited | undefined): MaybePromise<Decision> {
  const { layers } = context.services
  context.key = context.baseKey
  context.record = undefined
  return andThen(layers.get(context.key, storedCodec), (first) => {
    if (first?.value.kind !== 'vary')
      return found(context, first as Item<Entry> | undefined, waited)
    context.record = first as Item<VaryRecord>
    return andThen(pageKey(context, first.value.rule), (key) => {
      context.key = key
      return andThen(layers.get(key, storedCodec), (item) =>
        found(context, item as Item<Entry> | undefined, waited),
      )
    })
  })
}

function found(
  context: CacheContext,
  item: Item<Entry> | undefined,
  waited: Waited | undefined,
): MaybePromise<Decision> {
  if (item && isOfAnotherRoute(context, item.value)) {
    context.baseKey += `m${context.policy.mount}`
    return lookup(context, waited)
  }
  if (!item || (isAuthorizedByRfc(context) && !item.value.terms.allowsAuthorization)) {
    return miss(context, undefined, waited)
  }
  return andThen(validate(context, item), (validity) => {
    if (validity === 'valid') return consider(context, item, waited)
    if (validity === 'ignore') return new Render(context, { fill: { reason: 'ignored' } })
    guard(context.services, () => context.services.layers.delete(context.key, item.version))
    return miss(context, undefined, waited)
  })
}

/** Routes whose options differ only in what shapes no entry have equal keys. The second one moves. */
function isOfAnotherRoute({ policy, services }: CacheContext, { mount }: Entry): boolean {
  return mount !== policy.mount && mount !== undefined && services.settings.profiles.hasRoute(mount)
}

function consider(
  context: CacheContext,
  item: Item<Entry>,
  waited: Waited | undefined,
): MaybePromise<Decision> {
  const now = context.services.settings.now()
  const freshness = freshnessOf(item, now)
  const use = useOf(context, item, freshness, now)
  const way = waited?.collapsed ? 'collapsed' : 'found'
  if (use === 'serve') return hit(context, item, now, slide(context, item, now, freshness), way)
  if (use === 'refresh' && stale(context)) return hit(context, item, now, freshness, 'found')
  if (waited?.landing === 'failed' && mayStandInForError(context, item, now)) {
    return hit(context, item, now, freshness, 'found')
  }
  return miss(context, item, waited)
}

function hit(
  context: CacheContext,
  item: Item<Entry>,
  now: number,
  freshness: number,
  way: Way,
): MaybePromise<Decision> {
  return andThen(
    item.value.holes.length > 0 ? fillPage(context, item) : item,
    (page): Decision =>
      // Something further out, such as a timeout, may have answered while the request waited.
      context.res.headersSent ? 'pass' : new Hit(context, page, now, freshness, way),
  )
}

/** Whether a stale page may go out, because a render of its successor is under way. */
function stale(context: CacheContext): boolean {
  return (context.services.flights.find(context.key) ?? refresh(context)) !== undefined
}

function miss(
  context: CacheContext,
  earlier: Item<Entry> | undefined,
  waited: Waited | undefined,
): MaybePromise<Decision> {
  const { services, policy } = context
  if (context.res.headersSent) return 'pass'
  if (isGone(context.res)) return gone(context)
  const asked =
    context.headers['cache-control'] === undefined ? undefined : requestDirectives(context.headers)
  const running = services.flights.find(context.key)
  // A refresh takes the lead, since a client may leave.
  const flight = running?.storing || !isRefresh(context.req) ? running : undefined
  const isShareable = !isUnshareable(context)
  const shares =
    policy.coalesce &&
    isShareable &&
    !isAuthorizedByRfc(context) &&
    !isEventStream(context.header('accept'))
  if (flight && (shares || flight.storing) && mayWait(context, waited))
    return wait(context, flight, waited)

  if (asked?.onlyIfCached && (!policy.validUntilExpires || earlier?.value.terms.obeysRequests)) {
    return unavailable(context)
  }
  if (context.method === 'HEAD') return new Render(context, { fill: { reason: 'head' }, earlier })
  if (asked?.noStore) return new Render(context, { fill: { reason: 'no-store' }, earlier })
  if (waited?.landing === 'outdated') return delegate(context, waited)
  const leads = shares && !flight && mayWait(context, waited)
  return render(context, { earlier, hidesConditions: isShareable }, leads, waited)
}

/** A second wait for the same key would put the requests one behind another. */
function mayWait(context: CacheContext, waited: Waited | undefined): boolean {
  if (!waited) return true
  if (waited.count >= MAX_WAITS || performance.now() >= waited.deadline) return false
  if (waited.landing === 'stored') return waited.key !== context.key
  return waited.landing === 'retry' || waited.landing === 'outdated'
}

function wait(
  context: CacheContext,
  flight: Flight,
  before: Waited | undefined,
): MaybePromise<Decision> {
  if (flight.waiting >= context.services.settings.limits.waiters)
    return pass(context, { reason: 'waiters' })
  const deadline = deadlineOf(context, before)
  const collapsed = !flight.storing
  return flight
    .wait(deadline - performance.now(), context.res)
    .then((landing) => resume(context, before, { landing, collapsed, deadline }))
}

/**
 * A request that waited through an invalidation may hold data from before it, so its own render
 * cannot be stored. A fresh copy of it renders for all who waited.
 */
function delegate(context: CacheContext, waited: Waited): MaybePromise<Decision> {
  const flight = mayWait(context, waited) && !waited.isDelegated ? refresh(context) : undefined
  if (typeof flight !== 'object') return new Render(context, { fill: { reason: 'invalidated' } })
  return flight
    .wait(waited.deadline - performance.now(), context.res)
    .then(() => resume(context, waited, { ...waited, isDelegated: true }))
}

function resume(
  context: CacheContext,
  before: Waited | undefined,
  last: Omit<Waited, 'key' | 'count'>,
): MaybePromise<Decision> {
  if (isGone(context.res)) return gone(context)
  if (isServedFurtherIn(context)) return pass(context, { reason: 'nested' })
  const collapsed = last.collapsed || before?.collapsed === true
  return lookup(context, { ...last, collapsed, key: context.key, count: (before?.count ?? 0) + 1 })
}

function deadlineOf(context: CacheContext, waited: Waited | undefined): number {
  return waited?.deadline ?? performance.now() + context.policy.coalesceTimeout
}

function render(
  context: CacheContext,
  plan: Omit<Plan, 'fill'>,
  leads: boolean,
  waited: Waited | undefined,
): MaybePromise<Decision> {
  const fill = new CacheWriter(
    context,
    routeTags(context),
    plan.earlier,
    leads,
    waited?.landing === 'retry',
  )
  const deadline = deadlineOf(context, waited)
  const prepared = attempt(
    () => fill.prepare(deadline),
    (error) => {
      fill.refuse({ reason: 'unavailable' })
      throw error
    },
  )
  return andThen(prepared, (arrival) => {
    if (arrival) return resume(context, waited, { ...arrival, landing: 'stored', deadline })
    if (!isGone(context.res) && !context.res.headersSent)
      return new Render(context, { ...plan, fill })
    fill.abandon()
    return context.res.headersSent ? 'pass' : gone(context)
  })
}

/** Nobody is left to render for. After a hang, all who gave up would hit the handler at once. */
function gone(context: CacheContext): Decision {
  context.services.observer.bypass(context, { reason: 'incomplete' })
  return 'end'
}

/** RFC 9111 §5.2.1.7: `only-if-cached`, and nothing is. */
function unavailable(context: CacheContext): Decision {
  setStatus(context.res, 504)
  new CacheHeaderWriter(context).status('fwd=miss; detail=status')
  context.services.observer.miss(context, false)
  context.services.observer.refuse(context, { reason: 'status' })
  return 'end'
}
