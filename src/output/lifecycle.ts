/**
 * The story of a request, one function for each state:
 *
 *     bypass ─ lookup ─┬─ hit
 *                      ├─ stale ── hit, and a refresh in the background
 *                      └─ miss ─┬─ wait ── lookup
 *                               └─ render ── store
 *
 * `Hit` delivers, `Render` watches the handler's response and `Fill` stores it.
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
import type { Visit } from './request/context.js'
import { isAuthorizedByRfc } from './request/credentials.js'
import { isServedFurtherIn } from './request/nesting.js'
import { isEventStream } from './serve/client-policy.js'
import { Stamp } from './serve/header-writer.js'
import { Hit, type Way } from './serve/hit.js'
import { fillPage } from './substitution/substitute.js'
import { Fill, isUnshareable } from './write/cache-writer.js'

/**
 * What the adapter does next: send the hit; call the handler, under a render or not (`pass`); or
 * end the response with the status that it has (`end`).
 */
export type Step = Hit | Render | 'pass' | 'end'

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
export function run(visit: Visit, isThrowaway: boolean): MaybePromise<Step> {
  return attempt(
    () =>
      andThen(bypassCause(visit), (cause) =>
        cause ? bypass(visit, cause) : begin(visit, isThrowaway),
      ),
    (error) => pass(visit, report(visit.engine, error)),
  )
}

function bypass(visit: Visit, cause: Cause): Step {
  // A page for browsers and proxies alone still gets its ETag and its 304s.
  return cause.reason === 'location' ? new Render(visit, { fill: cause }) : pass(visit, cause)
}

function begin(visit: Visit, isThrowaway: boolean): MaybePromise<Step> {
  if (isThrowaway) return pass(visit, { reason: 'route-id' })
  if (isServedFurtherIn(visit)) return pass(visit, { reason: 'nested' })
  if (visit.method === 'POST') visit.form = formOf(visit)
  visit.rule = ruleSoFar(visit)
  return andThen(baseKey(visit), (key) => {
    if (key.length > visit.engine.settings.limits.keyLength)
      return pass(visit, { reason: 'key-length' })
    visit.baseKey = key
    return lookup(visit, undefined)
  })
}

function lookup(visit: Visit, waited: Waited | undefined): MaybePromise<Step> {
  const { layers } = visit.engine
  visit.key = visit.baseKey
  visit.record = undefined
  return andThen(layers.get(visit.key, storedCodec), (first) => {
    if (first?.value.kind !== 'vary') return found(visit, first as Item<Entry> | undefined, waited)
    visit.record = first as Item<VaryRecord>
    return andThen(pageKey(visit, first.value.rule), (key) => {
      visit.key = key
      return andThen(layers.get(key, storedCodec), (item) =>
        found(visit, item as Item<Entry> | undefined, waited),
      )
    })
  })
}

function found(
  visit: Visit,
  item: Item<Entry> | undefined,
  waited: Waited | undefined,
): MaybePromise<Step> {
  if (item && isOfAnotherRoute(visit, item.value)) {
    visit.baseKey += `m${visit.policy.mount}`
    return lookup(visit, waited)
  }
  if (!item || (isAuthorizedByRfc(visit) && !item.value.terms.allowsAuthorization)) {
    return miss(visit, undefined, waited)
  }
  return andThen(validate(visit, item), (validity) => {
    if (validity === 'valid') return consider(visit, item, waited)
    if (validity === 'ignore') return new Render(visit, { fill: { reason: 'ignored' } })
    guard(visit.engine, () => visit.engine.layers.delete(visit.key, item.version))
    return miss(visit, undefined, waited)
  })
}

/** Routes whose options differ only in what shapes no entry have equal keys. The second one moves. */
function isOfAnotherRoute({ policy, engine }: Visit, { mount }: Entry): boolean {
  return mount !== policy.mount && mount !== undefined && engine.settings.profiles.hasRoute(mount)
}

function consider(visit: Visit, item: Item<Entry>, waited: Waited | undefined): MaybePromise<Step> {
  const now = visit.engine.settings.now()
  const freshness = freshnessOf(item, now)
  const use = useOf(visit, item, freshness, now)
  const way = waited?.collapsed ? 'collapsed' : 'found'
  if (use === 'serve') return hit(visit, item, now, slide(visit, item, now, freshness), way)
  if (use === 'refresh' && stale(visit)) return hit(visit, item, now, freshness, 'found')
  if (waited?.landing === 'failed' && mayStandInForError(visit, item, now)) {
    return hit(visit, item, now, freshness, 'found')
  }
  return miss(visit, item, waited)
}

function hit(
  visit: Visit,
  item: Item<Entry>,
  now: number,
  freshness: number,
  way: Way,
): MaybePromise<Step> {
  return andThen(
    item.value.holes.length > 0 ? fillPage(visit, item) : item,
    (page): Step =>
      // Something further out, such as a timeout, may have answered while the request waited.
      visit.res.headersSent ? 'pass' : new Hit(visit, page, now, freshness, way),
  )
}

/** Whether a stale page may go out, because a render of its successor is under way. */
function stale(visit: Visit): boolean {
  return (visit.engine.flights.find(visit.key) ?? refresh(visit)) !== undefined
}

function miss(
  visit: Visit,
  earlier: Item<Entry> | undefined,
  waited: Waited | undefined,
): MaybePromise<Step> {
  const { engine, policy } = visit
  if (visit.res.headersSent) return 'pass'
  if (isGone(visit.res)) return gone(visit)
  const asked =
    visit.headers['cache-control'] === undefined ? undefined : requestDirectives(visit.headers)
  const running = engine.flights.find(visit.key)
  // A refresh takes the lead, since a client may leave.
  const flight = running?.storing || !isRefresh(visit.req) ? running : undefined
  const isShareable = !isUnshareable(visit)
  const shares =
    policy.coalesce &&
    isShareable &&
    !isAuthorizedByRfc(visit) &&
    !isEventStream(visit.header('accept'))
  if (flight && (shares || flight.storing) && mayWait(visit, waited))
    return wait(visit, flight, waited)

  if (asked?.onlyIfCached && (!policy.validUntilExpires || earlier?.value.terms.obeysRequests)) {
    return unavailable(visit)
  }
  if (visit.method === 'HEAD') return new Render(visit, { fill: { reason: 'head' }, earlier })
  if (asked?.noStore) return new Render(visit, { fill: { reason: 'no-store' }, earlier })
  if (waited?.landing === 'outdated') return delegate(visit, waited)
  const leads = shares && !flight && mayWait(visit, waited)
  return render(visit, { earlier, hidesConditions: isShareable }, leads, waited)
}

/** A second wait for the same key would put the requests one behind another. */
function mayWait(visit: Visit, waited: Waited | undefined): boolean {
  if (!waited) return true
  if (waited.count >= MAX_WAITS || performance.now() >= waited.deadline) return false
  if (waited.landing === 'stored') return waited.key !== visit.key
  return waited.landing === 'retry' || waited.landing === 'outdated'
}

function wait(visit: Visit, flight: Flight, before: Waited | undefined): MaybePromise<Step> {
  if (flight.waiting >= visit.engine.settings.limits.waiters)
    return pass(visit, { reason: 'waiters' })
  const deadline = deadlineOf(visit, before)
  const collapsed = !flight.storing
  return flight
    .wait(deadline - performance.now(), visit.res)
    .then((landing) => resume(visit, before, { landing, collapsed, deadline }))
}

/**
 * A request that waited through an invalidation may hold data from before it, so its own render
 * cannot be stored. A fresh copy of it renders for all who waited.
 */
function delegate(visit: Visit, waited: Waited): MaybePromise<Step> {
  const flight = mayWait(visit, waited) && !waited.isDelegated ? refresh(visit) : undefined
  if (typeof flight !== 'object') return new Render(visit, { fill: { reason: 'invalidated' } })
  return flight
    .wait(waited.deadline - performance.now(), visit.res)
    .then(() => resume(visit, waited, { ...waited, isDelegated: true }))
}

function resume(
  visit: Visit,
  before: Waited | undefined,
  last: Omit<Waited, 'key' | 'count'>,
): MaybePromise<Step> {
  if (isGone(visit.res)) return gone(visit)
  if (isServedFurtherIn(visit)) return pass(visit, { reason: 'nested' })
  const collapsed = last.collapsed || before?.collapsed === true
  return lookup(visit, { ...last, collapsed, key: visit.key, count: (before?.count ?? 0) + 1 })
}

function deadlineOf(visit: Visit, waited: Waited | undefined): number {
  return waited?.deadline ?? performance.now() + visit.policy.coalesceTimeout
}

function render(
  visit: Visit,
  plan: Omit<Plan, 'fill'>,
  leads: boolean,
  waited: Waited | undefined,
): MaybePromise<Step> {
  const fill = new Fill(visit, routeTags(visit), plan.earlier, leads, waited?.landing === 'retry')
  const deadline = deadlineOf(visit, waited)
  const prepared = attempt(
    () => fill.prepare(deadline),
    (error) => {
      fill.refuse({ reason: 'unavailable' })
      throw error
    },
  )
  return andThen(prepared, (arrival) => {
    if (arrival) return resume(visit, waited, { ...arrival, landing: 'stored', deadline })
    if (!isGone(visit.res) && !visit.res.headersSent) return new Render(visit, { ...plan, fill })
    fill.abandon()
    return visit.res.headersSent ? 'pass' : gone(visit)
  })
}

/** Nobody is left to render for. After a hang, all who gave up would hit the handler at once. */
function gone(visit: Visit): Step {
  visit.engine.observer.bypass(visit, { reason: 'incomplete' })
  return 'end'
}

/** RFC 9111 §5.2.1.7: `only-if-cached`, and nothing is. */
function unavailable(visit: Visit): Step {
  setStatus(visit.res, 504)
  new Stamp(visit).status('fwd=miss; detail=status')
  visit.engine.observer.miss(visit, false)
  visit.engine.observer.refuse(visit, { reason: 'status' })
  return 'end'
}
