import { fault } from '../../errors.js'
import { fieldText } from '../../http/fields.js'
import { isPassingFailure, statusOfError } from '../../http/status.js'
import type { Cause } from '../../observe/observer.js'
import type { BodyKind, Entry } from '../entry/entry.js'
import { restoreHeaders } from '../entry/header-changes.js'
import type { Observation, ResponseObserver, Slice } from '../exchange.js'
import { guard, report } from '../faults.js'
import { watchPage } from '../key/watching.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import { isEventStream } from '../serve/client-policy.js'
import { answerPartially, partialFor } from '../serve/conditional.js'
import { withdrawEtag } from '../serve/header-writer.js'
import type { Hit } from '../serve/hit.js'
import { filterPlaceholders, reserveFilter } from '../substitution/substitute.js'
import type { CacheWriter } from '../write/cache-writer.js'
import { HeaderTracker } from '../write/header-tracker.js'
import { ResponseSnapshot } from '../write/snapshot.js'
import type { BodyValue } from './body-value.js'
import { isWritten } from './body-value.js'
import { RequestConditions } from './conditions.js'
import { Comparison } from './dry-run.js'
import { MissVerdict } from './miss-verdict.js'
import { inheritFrom, restoreFrom } from './revalidation.js'
import { standInFor } from './stand-in.js'

/** A request on its way to the handler, and its response on the way back. */
export class Render implements ResponseObserver {
  readonly kind = 'render'
  private readonly writer: CacheWriter | undefined
  /** What takes the body: the writer, or a dry run's comparison. */
  private readonly sink: CacheWriter | Comparison | undefined
  private readonly verdict: MissVerdict
  private readonly conditions: RequestConditions
  private readonly tracker: HeaderTracker
  private readonly observation: Observation
  private readonly startedAt: number
  private readonly isRevalidating: boolean
  private snapshot: ResponseSnapshot | undefined
  private value: BodyValue | undefined
  private isValueInPlace: (() => boolean) | undefined
  /** The status that the cache let out. Another one means that outer middleware has stepped in. */
  private status = 0
  private readsResponse = true
  private isSpying = false
  private hasStoodDown = false
  private isErrorPage = false
  /** `onFailure` was called. */
  hasFailed = false
  /** The status that the handler's error asked for. */
  private failure: number | undefined
  /** Events still to come: the head going out, the response ending, and a spied stream ending. */
  private outstanding = 2

  /** `writer` is the attempt to store the page, a dry run's comparison, or why there is neither. */
  constructor(
    private readonly context: CacheContext,
    writer: CacheWriter | Comparison | Cause,
    /** Its item is the entry that could not be served as it was. */
    readonly lookup?: PageLookup,
    hidesConditions = false,
  ) {
    const { exchange, services } = context
    const earlier = lookup?.item
    this.sink = 'reason' in writer ? undefined : writer
    const toStore = writer instanceof Comparison ? ({ reason: 'dry-run' } as const) : writer
    this.verdict = new MissVerdict(context, toStore, earlier)
    this.writer = this.verdict.writer
    this.startedAt = services.settings.now()
    exchange.keepHeaders()
    this.tracker = new HeaderTracker(exchange)
    this.conditions = new RequestConditions(context)
    if (hidesConditions) this.conditions.hide()
    const asks =
      this.writer !== undefined &&
      !context.policy.dryRun &&
      earlier?.value.terms.fromHeaders === true
    this.isRevalidating = asks && this.conditions.askAbout(earlier.value)
    reserveFilter(context)
    watchPage(context, lookup, this.writer?.accounted)
    this.observation = exchange.observe(this)
  }

  /** Whether the render began as an attempt to store the page. */
  get mayStore(): boolean {
    return this.writer !== undefined
  }

  get keepsFraming(): boolean {
    return this.context.policy.dryRun
  }

  get isCapturing(): boolean {
    return this.sink?.isCapturing ?? false
  }

  /** Whether the response is still the framework's to write, and this render's to watch. */
  get isOpen(): boolean {
    return !this.hasStoodDown && !this.observation.hasBegun
  }

  /** The stale page that stands in for a failure, if there is one. */
  standIn(status: number): Hit | undefined {
    const { context, writer, lookup } = this
    const hit =
      lookup && isPassingFailure(status) ? standInFor(lookup, { failedWith: status }) : undefined
    if (!hit || !writer) return undefined
    restoreHeaders(context.head, this.tracker.before)
    writer.refuse({ reason: 'status' }, status)
    writer.announce()
    this.standDown()
    if (hit.entry.holes.length > 0) filterPlaceholders(context, hit.entry.holes)
    return hit
  }

  /** The same for the answer that is on the response. */
  standInForAnswer(): Hit | undefined {
    const { statusCode } = this.context.head
    // An error handler's success is no more the page than its 500 would be.
    return this.standIn(statusCode < 300 ? (this.failure ?? statusCode) : statusCode)
  }

  /** The entry that the handler has confirmed with a 304, with its head now on the response. */
  confirmed(): Entry | undefined {
    const { exchange, head, state } = this.context
    const earlier = this.lookup?.item
    if (!earlier || !this.isRevalidating || head.statusCode !== 304) return undefined
    this.verdict.wasRevalidated = true
    inheritFrom(earlier, state)
    if (!restoreFrom(earlier.value, exchange, this.tracker.before))
      this.writer?.refuse({ reason: 'status' })
    return earlier.value
  }

  /** The handler has failed, and the app's error handler may yet answer in its place. */
  onErrorPassed(error: unknown): void {
    this.failure ??= statusOfError(error)
    if (this.snapshot && this.outstanding > 0) this.settle(false)
  }

  /** The same, where no answer of the error handler is a page, whatever its status. */
  onFailure(error: unknown): void {
    this.hasFailed = true
    this.onErrorPassed(error)
  }

  /** The handler threw. Returns the stale page that stands in; whatever else goes out is not stored. */
  onThrow(error: unknown): Hit | undefined {
    const standIn =
      this.hasStoodDown || this.snapshot ? undefined : this.standIn(statusOfError(error))
    if (standIn) return standIn
    this.onErrorPassed(error)
    this.isErrorPage = true
    this.restore()
    return undefined
  }

  /** The same where no framework will answer. Throws the error on, unless nobody would catch it. */
  onUncaught(error: unknown): Hit | undefined {
    const { services, exchange } = this.context
    const standIn = this.onThrow(error)
    this.writer?.refuse({ reason: 'status' }, statusOfError(error))
    if (!standIn && !exchange.isRefresh) throw error
    services.observer.report(fault('ERR_OUTPUT_CACHE_CALLBACK', 'The listener', error))
    return standIn
  }

  /** Leaves the response to an inner `cached()`, or to a stand-in. */
  standDown(): void {
    this.hasStoodDown = true
    this.restore()
    this.observation.detach()
    this.context.state.reads?.stop()
    this.sink?.abandon()
  }

  /** The handler will write the response itself, later. Call the result once the middleware is done. */
  deferred(): (hasMadeBody?: boolean) => void {
    return this.tracker.excuseOuter()
  }

  /**
   * Takes the page as the handler left it. `isInPlace` tells later whether outer middleware has left
   * it too. Returns whether the answer will be a 304 or a range.
   */
  takeBody(body: BodyValue, isInPlace: () => boolean): boolean {
    this.value = body
    this.isValueInPlace = isInPlace
    this.readsResponse = !body.bytes && !body.spy
    if (body.isFile) this.context.state.reads?.stop()
    const { length } = this.takeSnapshot(body.kind, body.bytes)
    this.onHeadGiven()
    if (body.spy && this.isCapturing) {
      this.outstanding++
      this.isSpying = true
      body.spy(
        (chunk) => this.sink?.add(chunk),
        (isComplete) => {
          this.isSpying = false
          if (!isComplete && this.observation.hasClientLeft) this.onLeave()
          this.settle(isComplete)
        },
      )
    }
    return partialFor(this.context, length) !== undefined
  }

  onHeadGiven(): void {
    // Its first event may be a long way off, and those who wait would miss it.
    const type = fieldText(this.context.head.getHeader('content-type'))
    if (isEventStream(type)) this.writer?.refuse({ reason: 'event-stream' })
  }

  onHead(whole: Buffer | undefined, mayAlter: boolean): Slice | Buffer | undefined {
    try {
      if (mayAlter)
        return this.snapshot ? this.answerWithValue(this.snapshot, whole) : this.answer(whole)
      if (this.snapshot) this.snapshot.wasReplaced = true
      else this.takeSnapshot('bytes', undefined)
      return undefined
    } catch (error) {
      report(this.context.services, error)
      this.writer?.refuse({ reason: 'error' })
      this.standDown()
      return undefined
    }
  }

  onSending(takesTime = false): void {
    const { snapshot, context } = this
    const isThePage = (): boolean => !this.isErrorPage && context.head.statusCode === this.status
    // Outer middleware runs from here until the head is sent.
    if (context.state.reads) context.state.reads.isPaused = !takesTime
    if (snapshot) this.verdict.declare(snapshot, isThePage)
  }

  onSent(): void {
    const { state } = this.context
    const { statusCode } = this.context.head
    if (state.reads) state.reads.isPaused = false
    this.verdict.confirm(statusCode < 300 ? (this.failure ?? statusCode) : statusCode)
    this.settle(true)
  }

  onChunk(chunk: Buffer): Buffer | undefined {
    if (!this.readsResponse || chunk.length === 0) return undefined
    this.sink?.add(chunk)
    return this.sink?.capture.last
  }

  onBacklog(bytes: number): boolean {
    if (this.sink?.capture.runAhead(bytes)) return this.isCapturing
    this.writer?.refuse({ reason: 'capture-bytes' })
    this.sink?.abandon()
    return false
  }

  onDrain(): void {
    this.sink?.capture.caughtUp()
  }

  onLeave(): void {
    if (this.failure === undefined) this.writer?.loseClient()
  }

  onEnd(isComplete: boolean): void {
    const isStreamed = this.readsResponse && this.isCapturing
    // A spied stream that has not ended by now was dropped by outer middleware.
    const isBroken = this.isSpying || (isStreamed && !this.observation.seesErrors)
    this.settle(isComplete && !isBroken)
  }

  private answer(given: Buffer | undefined): Slice | Buffer | undefined {
    const { head } = this.context
    const standIn = this.isErrorPage ? undefined : this.standInForAnswer()
    if (standIn) return standIn.negotiate()
    // An error handler's answer is stored only if `statuses` lists it: a `max-age` may be the handler's.
    const isListed =
      head.statusCode >= 300 && this.context.policy.statuses.includes(head.statusCode)
    this.isErrorPage ||= this.hasFailed || (this.failure !== undefined && !isListed)
    const entry = this.confirmed()
    const whole = this.context.method === 'HEAD' ? undefined : (entry?.body ?? given)
    this.readsResponse = whole === undefined
    const snapshot = this.takeSnapshot(entry?.bodyKind ?? 'bytes', whole)
    const slice = this.narrow(snapshot)
    return entry ? entry.body.subarray(slice?.start, slice?.end) : slice
  }

  private answerWithValue(
    snapshot: ResponseSnapshot,
    whole: Buffer | undefined,
  ): Slice | undefined {
    const { head, method } = this.context
    const value = this.value as BodyValue
    const isUnchanged = this.isValueInPlace?.() && isWritten(value, whole, method)
    if (isUnchanged && head.statusCode === snapshot.status) return this.narrow(snapshot)
    // Outer middleware has made something else of the page, and will do so again on each hit.
    snapshot.wasReplaced = true
    if (head.statusCode === 304) this.status = 304
    else withdrawEtag(this.context, snapshot.ownsEtag)
    // Where the cache has captured none of the handler's own body, there is nothing to store.
    if (this.readsResponse || value.kind === 'unset') this.writer?.refuse({ reason: 'incomplete' })
    return undefined
  }

  private takeSnapshot(kind: BodyKind, whole: Buffer | undefined): ResponseSnapshot {
    const { context } = this
    if (whole) context.state.reads?.stop()
    const snapshot = new ResponseSnapshot(context, this.tracker, this.startedAt, kind, whole)
    this.restore()
    this.snapshot = snapshot
    this.status = snapshot.status
    if (!whole || this.isErrorPage) return snapshot
    // Without a duration the app's headers go out as they are, unless the page is stored.
    const getsEtag =
      context.policy.duration === undefined
        ? this.verdict.looksStorable(snapshot)
        : context.policy.statuses.includes(snapshot.status)
    const etag =
      getsEtag && whole.length <= context.services.settings.maxBodyBytes && snapshot.addEtag(whole)
    if (etag && !context.policy.dryRun) context.head.setHeader('ETag', etag)
    this.sink?.add(whole)
    return snapshot
  }

  private narrow(snapshot: ResponseSnapshot): Slice | undefined {
    const { context } = this
    const slice = snapshot.status === 206 ? undefined : answerPartially(context, snapshot.length)
    this.status = context.head.statusCode
    return slice
  }

  private settle(isComplete: boolean): void {
    const { snapshot, sink, context } = this
    if (this.hasStoodDown || (isComplete && --this.outstanding > 0)) return
    context.state.reads?.stop()
    if (!isComplete) this.verdict.breakOff()
    else if (snapshot && this.outstanding === 0) this.verdict.complete(snapshot)
    if (!(sink instanceof Comparison)) return
    if (isComplete && snapshot && this.outstanding === 0)
      guard(context.services, () => sink.complete(snapshot))
    else sink.abandon()
  }

  private restore(): void {
    this.conditions.restore()
    this.tracker.restoreVary()
  }
}
