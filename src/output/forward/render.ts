import { fault } from '../../errors.js'
import { fieldText } from '../../http/fields.js'
import { isPassingFailure, statusOfError } from '../../http/status.js'
import type { Item } from '../../store/store.js'
import { type BodyKind, type Entry, freshnessOf } from '../entry/entry.js'
import { restoreHeaders } from '../entry/header-changes.js'
import { report } from '../faults.js'
import { mayStandInForError } from '../lookup/freshness.js'
import { hasClientLeft, isGone, watchHeaders } from '../node/head.js'
import { ResponseInterceptor, type Slice, type TapListener } from '../node/interceptor.js'
import { rememberSocket } from '../node/request-copy.js'
import { filterHoles } from '../node/substitution-filter.js'
import { openValve } from '../node/valve.js'
import type { CacheContext } from '../request/context.js'
import { isEventStream } from '../serve/client-policy.js'
import { answerWithLess, asksForLess } from '../serve/conditional.js'
import { weakenEtag } from '../serve/header-writer.js'
import { Hit } from '../serve/hit.js'
import { adoptHoles } from '../substitution/substitute.js'
import type { CacheWriter } from '../write/cache-writer.js'
import { ResponseSnapshot } from '../write/snapshot.js'
import { Shield } from './conditions.js'
import { Outcome, type Plan } from './miss-report.js'
import { isRefresh } from './refresh.js'
import { inheritFrom, restoreFrom } from './revalidation.js'

/** A body that the framework holds as a value, and writes once all middleware has returned. */
export interface HeldBody {
  readonly kind: BodyKind
  /** All of it. */
  readonly bytes?: Buffer | undefined
  /** Feeds the bytes of a stream. With neither, they are taken as the framework writes them. */
  readonly spy?: (onChunk: (chunk: Buffer) => void, onEnd: (isComplete: boolean) => void) => void
  /** Whether outer middleware has left it in place. */
  isInPlace(): boolean
}

/** A request on its way to the handler, and its response on the way back. */
export class Render implements TapListener {
  readonly kind = 'render'
  private readonly fill: CacheWriter | undefined
  private readonly shield: Shield
  private readonly outcome: Outcome
  private readonly tap: ResponseInterceptor
  private readonly startedAt: number
  private readonly isRevalidating: boolean
  private snapshot: ResponseSnapshot | undefined
  private held: HeldBody | undefined
  /** The status that the cache let out. Another one means that outer middleware has stepped in. */
  private status = 0
  private readsResponse = true
  private isSpying = false
  private isAside = false
  private hasThrown = false
  /** The status that the handler's error asked for. */
  private failure: number | undefined
  private readonly seesErrors: boolean
  /** Of the head going out, the response ending and a spied stream ending. */
  private outstanding = 2

  constructor(
    private readonly context: CacheContext,
    private readonly plan: Plan,
  ) {
    const { earlier } = plan
    this.outcome = new Outcome(context, plan)
    this.fill = this.outcome.fill
    this.startedAt = context.services.settings.now()
    this.shield = new Shield(context)
    if (plan.hidesConditions) this.shield.hideConditions()
    const asks = this.fill !== undefined && earlier?.value.terms.fromHeaders === true
    this.isRevalidating = asks && this.shield.askAbout(earlier.value)
    openValve(context)
    this.tap = new ResponseInterceptor(context.res, this)
    context.standDown = () => this.stepAside()
    context.onError = (error) => this.failed(error)
    this.seesErrors = context.framework.watchErrors?.(context.native) ?? true
    if (this.fill) rememberSocket(context.req)
    context.isFilling = this.fill !== undefined
  }

  get isCapturing(): boolean {
    return this.fill?.isCapturing ?? false
  }

  /** Whether the response is still the framework's to write, and this render's to watch. */
  get isOpen(): boolean {
    return !this.isAside && !this.tap.hasBegun
  }

  /** The stale page that stands in for a failure, with its head already on the response. */
  standIn(status: number): Hit | undefined {
    const { context, fill } = this
    const { earlier } = this.plan
    if (!isPassingFailure(status) || !earlier || !fill || fill.hasLostEarlier()) return undefined
    const now = context.services.settings.now()
    if (!mayStandInForError(context, earlier, now)) return undefined
    restoreHeaders(context.res, this.shield.headersBefore)
    this.shield.lower()
    fill.refuse({ reason: 'status' }, status)
    fill.announce()
    this.stepAside()
    const { holes } = earlier.value
    if (holes.length > 0) filterHoles(context, adoptHoles(context, holes))
    return new Hit(context, earlier, now, freshnessOf(earlier, now), {
      failedWith: status,
    })
  }

  /** The entry that the handler has confirmed with a 304, with its head now on the response. */
  confirmed(): Entry | undefined {
    const { res } = this.context
    const entry = this.plan.earlier?.value
    if (!entry || !this.isRevalidating || res.statusCode !== 304) return undefined
    this.outcome.wasRevalidated = true
    inheritFrom(this.plan.earlier as Item<Entry>, this.context.controls)
    if (!restoreFrom(entry, res, this.shield.headersBefore)) this.fill?.refuse({ reason: 'status' })
    return entry
  }

  /** The handler threw, so whatever goes out now is not its page. */
  threw(error: unknown): void {
    this.failed(error)
    this.hasThrown = true
    this.shield.lower()
  }

  /** The handler threw where no framework will answer. Returns whether the cache has dealt with it. */
  crashed(error: unknown): boolean {
    const { services, req, res } = this.context
    const status = statusOfError(error)
    const standIn = this.isAside || this.snapshot ? undefined : this.standIn(status)
    if (!standIn) {
      this.threw(error)
      this.fill?.refuse({ reason: 'status' }, status)
      if (!isRefresh(req)) return false
    }
    services.observer.report(fault('ERR_OUTPUT_CACHE_CALLBACK', 'The listener', error))
    if (standIn) standIn.send()
    else res.destroy()
    return true
  }

  /** The handler has failed, and the app's error handler may yet answer in its place. */
  private failed(error: unknown): void {
    this.failure ??= statusOfError(error)
    if (this.snapshot && this.outstanding > 0) this.settle(false)
  }

  /** The handler will write the response itself, later. Call the result once the middleware is done. */
  deferred(): () => void {
    return this.shield.excuseOuter()
  }

  /** Takes the page as the handler left it. Returns whether the request asks for less than all of it. */
  hold(body: HeldBody): boolean {
    this.held = body
    this.readsResponse = !body.bytes && !body.spy
    this.seal(body.kind, body.bytes)
    this.onHeld()
    if (body.spy && this.isCapturing) {
      this.outstanding++
      this.isSpying = true
      body.spy(
        (chunk) => this.fill?.add(chunk),
        (isComplete) => {
          this.isSpying = false
          if (!isComplete && hasClientLeft(this.context.res) && isGone(this.context.res))
            this.onLeave()
          this.settle(isComplete)
        },
      )
    }
    return asksForLess(this.context)
  }

  onHeld(): void {
    // Its first event may be a long way off, and those who wait would miss it.
    const type = fieldText(this.context.res.getHeader('content-type'))
    if (isEventStream(type)) this.fill?.refuse({ reason: 'event-stream' })
  }

  onHead(whole: Buffer | undefined, mayAlter: boolean): Slice | Buffer | undefined {
    try {
      if (mayAlter)
        return this.snapshot ? this.answerHeld(this.snapshot, whole) : this.answer(whole)
      if (this.snapshot) this.snapshot.wasReplaced = true
      else this.seal('bytes', undefined)
      return undefined
    } catch (error) {
      report(this.context.services, error)
      this.fill?.refuse({ reason: 'error' })
      this.stepAside()
      return undefined
    }
  }

  onSending(isHooked: boolean): void {
    const { snapshot } = this
    const { res } = this.context
    if (!snapshot) return
    const declare = (): void =>
      this.outcome.declare(snapshot, !this.hasThrown && res.statusCode === this.status)
    declare()
    if (!isHooked) return
    watchHeaders(res, () => {
      declare()
      if (!snapshot.isEncoded && res.hasHeader('content-encoding')) weakenEtag(res)
    })
  }

  onSent(): void {
    const { statusCode } = this.context.res
    this.outcome.confirm(statusCode < 300 ? (this.failure ?? statusCode) : statusCode)
    this.settle(true)
  }

  onChunk(chunk: Buffer): Buffer | undefined {
    if (!this.readsResponse || chunk.length === 0) return undefined
    this.fill?.add(chunk)
    return this.fill?.capture.last
  }

  onBacklog(bytes: number): boolean {
    if (!this.fill?.capture.runAhead(bytes)) this.fill?.refuse({ reason: 'capture-bytes' })
    return this.isCapturing
  }

  onDrain(): void {
    this.fill?.capture.caughtUp()
  }

  onLeave(): void {
    if (this.failure === undefined) this.fill?.loseClient()
  }

  onEnd(isComplete: boolean): void {
    const isStreamed = this.readsResponse && this.isCapturing
    // A spied stream that has not ended by now was dropped by outer middleware.
    const isBroken = this.isSpying || (isStreamed && !this.seesErrors)
    this.settle(isComplete && !isBroken)
  }

  private answer(given: Buffer | undefined): Slice | Buffer | undefined {
    const { res } = this.context
    // An error handler's success is no more the page than its 500 would be.
    const failure = res.statusCode < 300 ? this.failure : undefined
    const standIn = this.hasThrown ? undefined : this.standIn(failure ?? res.statusCode)
    if (standIn) return standIn.negotiate()
    // Its other answers are stored by `statuses` alone: a `max-age` may be the failed handler's.
    const isListed = this.context.policy.statuses.includes(res.statusCode)
    this.hasThrown ||= failure !== undefined || (this.failure !== undefined && !isListed)
    const entry = this.confirmed()
    const whole = this.context.method === 'HEAD' ? undefined : (entry?.body ?? given)
    this.readsResponse = whole === undefined
    const snapshot = this.seal(entry?.bodyKind ?? 'bytes', whole)
    const slice = this.narrow(snapshot)
    return entry ? entry.body.subarray(slice?.start, slice?.end) : slice
  }

  private answerHeld(snapshot: ResponseSnapshot, whole: Buffer | undefined): Slice | undefined {
    const { res, method } = this.context
    const held = this.held as HeldBody
    const isInPlace =
      held.isInPlace() &&
      (!held.bytes || method === 'HEAD' || held.kind === 'unset' || whole?.equals(held.bytes))
    if (isInPlace && res.statusCode === snapshot.status) return this.narrow(snapshot)
    // Outer middleware has made something else of the page, and will do so again on each hit.
    snapshot.wasReplaced = true
    if (res.statusCode === 304) this.status = 304
    else if (snapshot.ownsEtag) res.removeHeader('etag')
    else if (res.hasHeader('content-encoding')) weakenEtag(res)
    // Unless the cache has none of the page: all of it was the outer middleware's.
    if (this.readsResponse || held.kind === 'unset') this.fill?.refuse({ reason: 'incomplete' })
    return undefined
  }

  private seal(kind: BodyKind, whole: Buffer | undefined): ResponseSnapshot {
    const { context, fill } = this
    const snapshot = new ResponseSnapshot(context, this.shield, this.startedAt, kind, whole)
    this.snapshot = snapshot
    this.status = snapshot.status
    if (!whole || this.hasThrown) return snapshot
    // Without a duration the app's headers go out as they are, unless the page is stored.
    const isTagged =
      context.policy.duration === undefined
        ? this.outcome.looksStorable(snapshot)
        : context.policy.statuses.includes(snapshot.status)
    const etag =
      isTagged && whole.length <= context.services.settings.maxBodyBytes && snapshot.tag(whole)
    if (etag) context.res.setHeader('ETag', etag)
    fill?.add(whole)
    return snapshot
  }

  private narrow(snapshot: ResponseSnapshot): Slice | undefined {
    const { context } = this
    const slice =
      asksForLess(context) && snapshot.status !== 206
        ? answerWithLess(context, snapshot.length)
        : undefined
    this.status = context.res.statusCode
    return slice
  }

  private settle(isComplete: boolean): void {
    if (this.isAside) return
    if (!isComplete) this.outcome.breakOff()
    else if (--this.outstanding === 0 && this.snapshot) this.outcome.complete(this.snapshot)
  }

  private stepAside(): void {
    this.isAside = true
    this.shield.lower()
    this.tap.detach()
    this.fill?.abandon()
  }
}
