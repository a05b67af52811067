import { answersConditions, isPassingFailure } from '../../http/status.js'
import { andThen, attempt, isPromise, type MaybePromise } from '../../maybe-promise.js'
import type { Cause } from '../../observe/observer.js'
import type { Reason } from '../../observe/reasons.js'
import { joinRules, type VaryRule } from '../../policy/vary-rule.js'
import type { Mark } from '../../store/layers.js'
import type { Flight } from '../../store/single-flight.js'
import { OUTPUT_TAG } from '../../store/tags.js'
import { RenderTerms } from '../cdn/terms.js'
import type { CdnTerms } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { guard, report } from '../faults.js'
import { noteCleanPage, pauseRefreshes, renderClean, rescue } from '../forward/refresh.js'
import { routeTags } from '../invalidation/route-tags.js'
import { accountedHeaders } from '../key/watching.js'
import { isHitForMiss, setHitForMiss } from '../lookup/hit-for-miss.js'
import type { PageLookup } from '../lookup/lookup.js'
import { flightKey } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import { isEventStream } from '../serve/client-policy.js'
import type { CacheHeaderWriter } from '../serve/header-writer.js'
import type { Outcome } from '../services.js'
import { Capture } from './capture.js'
import { commit } from './commit.js'
import { ContentCheck } from './content.js'
import { depend, markOf, stampsOf } from './dependencies.js'
import { limitPassed } from './limits.js'
import { putRecord } from './put.js'
import type { ResponseSnapshot } from './snapshot.js'
import { type Approval, furtherRule, judge, type Verdict } from './storability.js'

/** Milliseconds by which two readings of one expiry in a shared store may differ. */
const CLOCK_SLACK = 50

/** These say something about the moment or the request, and nothing about the page. */
const BY_CHANCE: ReadonlySet<Reason> = new Set([
  'incomplete',
  'invalidated',
  'error',
  'unavailable',
  'capture-bytes',
  'dependency',
  'authorization',
  'nested',
  'redirect',
  'echo',
])

/** After these, as after a 5xx, the next refresh would probably fare no better. */
const FAILURES: ReadonlySet<Reason> = new Set(['incomplete', 'error', 'store-when'])

const OUTCOMES: Partial<Record<Reason, Outcome>> = { incomplete: 'retry', invalidated: 'outdated' }

/** One attempt to put a page in the cache, from before its render until it is stored or refused. */
export class CacheWriter {
  readonly capture: Capture
  readonly content: ContentCheck
  /** The headers that the key's vary functions stand for. */
  accounted: readonly string[] = []
  private readonly context: CacheContext
  private readonly cdn: RenderTerms | undefined
  /** The route's own tags, as the store knows them. */
  private readonly routeTags: readonly string[]
  /** Why the page is not stored, once that is certain. */
  private refusal: Cause | undefined
  private mark: Mark | undefined
  private flight: Flight<Outcome> | undefined
  private pageTags: string[] | undefined
  private isOver = false
  private isAnnounced = false

  constructor(
    /** Its item is the entry that this page is to replace. */
    private readonly lookup: PageLookup,
    private readonly leads: boolean,
    /** The client of the render before it has left. */
    private readonly isTakeover: boolean,
  ) {
    this.context = lookup.context
    const { budget, settings } = this.context.services
    this.routeTags = routeTags(this.context)
    this.capture = new Capture(budget, settings.maxBodyBytes)
    this.content = new ContentCheck(lookup)
    this.cdn = RenderTerms.of(lookup)
    if (leads) this.startFlight()
  }

  /** During an outage, and without `offlineDuration`: the page goes only to requests that wait for it. */
  get isForWaiters(): boolean {
    return this.lookup.storage.offline === 'shared'
  }

  private get isUnwanted(): boolean {
    return this.isForWaiters && !this.flight?.waiting && !this.context.exchange.isRefresh
  }

  get isCapturing(): boolean {
    return !this.isOver
  }

  /**
   * Gets ready to render. Where processes share a store, that means waiting for the lease; if
   * another process stores the page meanwhile, this returns whether the wait was for its handler.
   */
  prepare(deadline: number): MaybePromise<{ collapsed: boolean } | undefined> {
    return attempt(
      // The mark comes before the lease: the request may hold data that it loaded on its way here.
      () => andThen(this.takeMark(), () => this.awaitTurn(deadline)),
      (error) => {
        this.abandon()
        throw error
      },
    )
  }

  private takeMark(): MaybePromise<void> {
    const { services, policy, state } = this.context
    const stamped =
      policy.dependencies.length > 0 &&
      depend(services, services.scopes.around(state), policy.dependencies, true)
    const marked = andThen(stamped, () => markOf(this.lookup))
    return andThen(marked, (mark) =>
      andThen(accountedHeaders(this.lookup), (names) => {
        this.mark = mark
        this.accounted = names
      }),
    )
  }

  private awaitTurn(deadline: number): Promise<{ collapsed: boolean } | undefined> | undefined {
    const { flight, context, lookup } = this
    if (lookup.storage.offline) return undefined
    const turn = flight?.awaitTurn(
      () => this.hasArrived(),
      context.policy.coalesceTimeout,
      deadline,
    )
    return turn?.then((hasArrived) => {
      if (!hasArrived) return undefined
      this.close('stored')
      // One refusal of the lease means that the other process was only storing, and more that it rendered.
      return { collapsed: (flight?.refusals ?? 0) > 1 }
    })
  }

  private async hasArrived(): Promise<boolean> {
    const { item: earlier, key } = this.lookup
    const item = await this.context.services.layers.reload(key, storedCodec)
    if (!item || !earlier) return item !== undefined
    // Or the same page, whose sliding lifetime another process has restarted.
    return item.version !== earlier.version || item.expiresAt > earlier.expiresAt + CLOCK_SLACK
  }

  add(chunk: Buffer): void {
    const reason = this.isOver || chunk.length === 0 ? undefined : this.capture.add(chunk)
    if (reason) this.refuse({ reason })
  }

  verdict(
    snapshot: ResponseSnapshot,
    cacheHeaders: CacheHeaderWriter,
    body: Buffer | undefined,
  ): Verdict {
    const { context, lookup } = this
    const verdict = judge(lookup, snapshot, cacheHeaders, body)
    // What is wrong with the page itself comes first: it decides what clients are told.
    if ('reason' in verdict) return verdict
    if (this.refusal) return this.refusal
    const content =
      body && body.length <= context.services.settings.maxBodyBytes
        ? this.content.run(snapshot, body, verdict.rule)
        : undefined
    if (content && !isPromise(content)) return content
    if (this.isOutdated()) return { reason: 'invalidated' }
    const { directives } = context.state
    const own = directives
      ? new Set([...this.routeTags, ...directives.tags]).size + directives.placeholders.size
      : this.routeTags.length
    const tags = { own, all: () => this.tags(verdict.rule) }
    return limitPassed(lookup, snapshot, verdict, tags) ?? verdict
  }

  /** What the head may tell the CDN. Of a body that is still to come, not even the tags are known. */
  cdnTerms(snapshot: ResponseSnapshot, verdict: Verdict): CdnTerms | undefined {
    if (!this.cdn) return undefined
    const isKnown = !('reason' in verdict) && snapshot.whole && !this.content.isPending
    return this.cdn.forHead(
      isKnown ? { snapshot, approval: verdict, tags: this.tags(verdict.rule) } : undefined,
    )
  }

  /** Gives up. `status` is that of the response, where there is one. */
  refuse(cause: Cause, status = 0): void {
    if (this.isOver) return
    const { context, lookup } = this
    const { services } = context
    const { key, item } = lookup
    const { reason } = cause
    const hasFailed = isPassingFailure(status)
    const isForRequest = reason === 'status' && answersConditions(status)
    if (!hasFailed && !isForRequest && !BY_CHANCE.has(reason)) {
      setHitForMiss(lookup, true)
      // The handler's latest word is that this is no page to share, so the older one is over too.
      if (item && reason !== 'store-when')
        guard(services, () => lookup.storage.delete(key, item.version))
    }
    if (context.exchange.isRefresh && (hasFailed || FAILURES.has(reason))) pauseRefreshes(lookup)
    this.refusal = cause
    this.cdn?.refused(reason)
    if (reason === 'authorization') guard(services, () => this.recordCredential())
    const { cleanCopy } = this.content
    const isCopied =
      reason === 'echo' && cleanCopy && !this.isUnwanted && renderClean(lookup, cleanCopy)
    this.close(hasFailed ? 'failed' : isCopied ? 'retry' : (OUTCOMES[reason] ?? 'refused'))
    if (this.isAnnounced) context.services.observer.refuse(context, cause)
  }

  /** Leaves a vary record, so that the next request with this credential goes around at once. */
  private recordCredential(): MaybePromise<unknown> {
    const { duration, priority } = this.context.policy
    const rule = furtherRule(this.lookup, [])
    if (!rule?.read || duration === undefined) return undefined
    const storedAt = this.context.services.settings.now()
    return putRecord(
      this.lookup,
      { priority, storedAt, expiresAt: storedAt + duration },
      rule,
      this.mark as Mark,
    )
  }

  /** The miss has been counted, so what becomes of its page may be told. */
  announce(): void {
    this.isAnnounced = true
    if (this.refusal) this.context.services.observer.refuse(this.context, this.refusal)
  }

  /** The client has left. Where no waiting request will take over, a copy of the request renders. */
  loseClient(): void {
    if (this.isOver || isHitForMiss(this.lookup) || isEventStream(this.context.header('accept')))
      return
    if (this.isUnwanted) return
    if (this.isTakeover || !this.flight?.waiting) rescue(this.lookup)
  }

  /** Gives up without an event, as for an inner `cached()`. */
  abandon(): void {
    this.close('retry')
  }

  /** Stores the finished response. `approval` is the verdict on its head. */
  complete(snapshot: ResponseSnapshot, cacheHeaders: CacheHeaderWriter, approval: Approval): void {
    if (this.isOver) return
    const { context, lookup } = this
    const body = this.capture.body()
    const verdict = this.finalVerdict(snapshot, cacheHeaders, body, approval)
    if ('reason' in verdict) {
      this.refuse(verdict)
      return
    }
    ;(this.flight ?? this.startFlight()).isWriting = true
    const mark = this.mark as Mark
    const store = (): MaybePromise<Cause | undefined> => {
      const tags = this.tags(verdict.rule)
      return andThen(stampsOf(context, context.state.directives), (stamps) =>
        stamps
          ? andThen(this.cdn?.forEntry({ snapshot, approval: verdict, tags }, stamps), (cdn) =>
              commit(lookup, {
                snapshot,
                approval: verdict,
                body,
                cacheHeaders,
                tags,
                stamps,
                cdn,
                mark,
              }),
            )
          : { reason: 'dependency' },
      )
    }
    const checked = (): MaybePromise<Cause | undefined> =>
      andThen(this.content.run(snapshot, body, verdict.rule), (cause) => cause ?? store())
    const stored = attempt(checked, (error) => report(context.services, error))
    andThen(stored, (cause) => (cause ? this.refuse(cause) : this.succeed(verdict)))
  }

  private finalVerdict(
    snapshot: ResponseSnapshot,
    cacheHeaders: CacheHeaderWriter,
    body: Buffer,
    approval: Approval,
  ): Verdict {
    if (this.context.services.closed || this.isUnwanted) return { reason: 'unavailable' }
    if ((snapshot.length ?? body.length) !== body.length && snapshot.status !== 204)
      return { reason: 'incomplete' }
    // A handler that streams may still have called `outputCache`, or written a nonce.
    return snapshot.whole ? approval : this.verdict(snapshot, cacheHeaders, body)
  }

  private succeed({ terms }: Approval): void {
    // Nobody gains by waiting for a page that is stale as it arrives.
    const isBornStale = terms.lifetime <= terms.initialAge
    // A leader found no hit-for-miss when it began.
    if (isBornStale || !this.leads) setHitForMiss(this.lookup, isBornStale)
    if (this.context.exchange.isRefresh) noteCleanPage(this.lookup)
    this.close('stored')
  }

  private close(outcome: Outcome): void {
    this.isOver = true
    this.capture.release()
    this.flight?.end(outcome, outcome === 'refused' || outcome === 'failed')
  }

  private startFlight(): Flight<Outcome> {
    this.flight = this.context.services.renders.start(flightKey(this.lookup), () =>
      this.isOutdated(),
    )
    return this.flight
  }

  private isOutdated(): boolean {
    const { layers } = this.context.services
    const { position } = this.context.state
    if (layers.position === position) return false
    return layers.invalidatedSince(position, this.tags(undefined)) !== undefined
  }

  private tags(further: VaryRule | undefined): string[] {
    const { context } = this
    const { pathTags } = context.services.invalidation
    if (further || !this.pageTags) {
      const rule = further ? joinRules(this.lookup.rule, further) : this.lookup.rule
      this.pageTags = pathTags.ofPage(context.url, rule, context.pageHost)
    }
    const called = context.state.directives?.tags ?? []
    return [OUTPUT_TAG, ...this.pageTags, ...this.routeTags, ...called]
  }
}
