import { answersConditions, isPassingFailure } from '../../http/status.js'
import { andThen, attempt, type MaybePromise } from '../../maybe-promise.js'
import type { Cause } from '../../observe/observer.js'
import type { Reason } from '../../observe/reasons.js'
import { joinRules, type VaryRule } from '../../policy/vary-rule.js'
import type { Mark } from '../../store/layers.js'
import { Lease } from '../../store/lease.js'
import type { Item } from '../../store/store.js'
import { OUTPUT_TAG } from '../../store/tags.js'
import type { Entry } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { guard, report } from '../faults.js'
import type { Flight, Landing } from '../forward/coalescing.js'
import { rescue } from '../forward/refresh.js'
import type { CacheContext } from '../request/context.js'
import { isEventStream } from '../serve/client-policy.js'
import type { CacheHeaderWriter } from '../serve/header-writer.js'
import type { CacheServices } from '../services.js'
import { Capture } from './capture.js'
import { commit } from './commit.js'
import { depend, markOf, stampsOf } from './dependencies.js'
import { limitPassed } from './limits.js'
import type { ResponseSnapshot } from './snapshot.js'
import { type Approval, judge, type Verdict } from './storability.js'

/** How long requests skip the queue for a page that turned out not to be shareable. */
const UNSHAREABLE_FOR = 30_000
/** Milliseconds by which two readings of one expiry in a shared store may differ. */
const CLOCK_SLACK = 50
/** Milliseconds that `close()` waits for finished pages to be stored and leases to be released. */
const CLOSE_TIMEOUT = 2000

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
])

const LANDINGS: Partial<Record<Reason, Landing>> = { incomplete: 'retry', invalidated: 'outdated' }

/** Any invalidation may have changed what the page is, so the note holds only until the next. */
export function isUnshareable({ services, key }: CacheContext): boolean {
  return services.hints.get(`u${key}`) === services.layers.position
}

function noteUnshareable({ services, key }: CacheContext): void {
  services.hints.set(`u${key}`, services.layers.position, UNSHAREABLE_FOR)
}

/** Lets finished pages reach the store, and gives up the rest with their leases. */
export async function finishFills({ fills, flights }: CacheServices): Promise<void> {
  let timer: NodeJS.Timeout | undefined
  await Promise.race([
    Promise.all([...fills].map((fill) => fill.finish())),
    new Promise((resolve) => {
      timer = setTimeout(resolve, CLOSE_TIMEOUT)
    }),
  ])
  clearTimeout(timer)
  flights.landAll()
}

/** One attempt to put a page in the cache, from before its render until it is stored or refused. */
export class CacheWriter {
  /** Why the page is not stored, once that is certain. */
  private refusal: Cause | undefined
  private mark: Mark | undefined
  private lease: Lease | undefined
  readonly capture: Capture
  private stored: MaybePromise<unknown>
  private released: MaybePromise<unknown>
  private readonly position: number
  private flight: Flight | undefined
  private pageTags: string[] | undefined
  private isOver = false
  private isAnnounced = false

  constructor(
    private readonly context: CacheContext,
    /** The route's own tags, as the store knows them. */
    private readonly routeTags: readonly string[],
    /** The entry that this page is to replace. */
    private readonly earlier: Item<Entry> | undefined,
    private readonly leads: boolean,
    /** The client of the render before it has left. */
    private readonly isTakeover: boolean,
  ) {
    const { budget, settings } = context.services
    this.capture = new Capture(budget, settings.maxBodyBytes)
    this.position = context.controls.position
    if (leads) this.takeOff()
    context.services.fills.add(this)
  }

  get isCapturing(): boolean {
    return !this.isOver
  }

  /**
   * Gets ready to render. Where processes share a store, that means waiting for the lease; if
   * another process stores the page meanwhile, this returns whether the wait was for its handler.
   */
  prepare(deadline: number): MaybePromise<{ collapsed: boolean } | undefined> {
    const { services, policy, controls } = this.context
    const { layers } = services
    const stamped =
      policy.dependencies.length > 0 &&
      depend(services, services.scopes.around(controls), policy.dependencies, true)
    // Before the lease: the request may hold data that it loaded on its way here.
    return andThen(
      andThen(stamped, () => markOf(this.context)),
      (mark) => {
        this.mark = mark
        const leases = this.flight && !this.isOver && Lease.isOfferedBy(layers.base)
        return leases ? this.awaitLease(deadline) : undefined
      },
    )
  }

  private async awaitLease(deadline: number): Promise<{ collapsed: boolean } | undefined> {
    const { services, key, policy } = this.context
    const lease = new Lease(services.layers.base, key)
    this.lease = lease
    if (!(await lease.awaitTurn(() => this.hasArrived(), policy.coalesceTimeout, deadline)))
      return undefined
    this.close('stored')
    // The first pause is about the time that a finished page takes to be encoded and written.
    return { collapsed: lease.refusals > 1 }
  }

  private async hasArrived(): Promise<boolean> {
    const { earlier, context } = this
    const item = await context.services.layers.reload(context.key, storedCodec)
    if (!item || !earlier) return item !== undefined
    // Or the same page, whose sliding lifetime another process has restarted.
    return item.version !== earlier.version || item.expiresAt > earlier.expiresAt + CLOCK_SLACK
  }

  add(chunk: Buffer): void {
    const reason = this.isOver || chunk.length === 0 ? undefined : this.capture.add(chunk)
    if (reason) this.refuse({ reason })
  }

  verdict(snapshot: ResponseSnapshot, stamp: CacheHeaderWriter, body: Buffer | undefined): Verdict {
    const { context } = this
    const verdict = judge(context, snapshot, stamp, body)
    // What is wrong with the page itself comes first: it decides what clients are told.
    if ('reason' in verdict) return verdict
    if (this.refusal) return this.refusal
    if (this.isOutdated()) return { reason: 'invalidated' }
    const { directives } = context.controls
    const own = directives
      ? new Set([...this.routeTags, ...directives.tags]).size + directives.holes.size
      : this.routeTags.length
    const tags = { own, all: () => this.tags(verdict.rule) }
    return limitPassed(context, snapshot, verdict, tags) ?? verdict
  }

  /** Gives up. `status` is that of the response, where there is one. */
  refuse(cause: Cause, status = 0): void {
    if (this.isOver) return
    const { context, earlier } = this
    const { reason } = cause
    const hasFailed = isPassingFailure(status)
    const isForRequest = reason === 'status' && answersConditions(status)
    if (!hasFailed && !isForRequest && !BY_CHANCE.has(reason)) {
      noteUnshareable(context)
      // The handler's latest word is that this is no page to share, so the older one is over too.
      if (earlier)
        guard(context.services, () => context.services.layers.delete(context.key, earlier.version))
    }
    this.refusal = cause
    this.close(hasFailed ? 'failed' : (LANDINGS[reason] ?? 'refused'))
    if (this.isAnnounced) context.services.observer.refuse(context, cause)
  }

  /** The miss has been counted, so what becomes of its page may be told. */
  announce(): void {
    this.isAnnounced = true
    if (this.refusal) this.context.services.observer.refuse(this.context, this.refusal)
  }

  /** The client has left. One that waits takes over, but only once: it may leave in time as well. */
  loseClient(): void {
    if (this.isOver || isUnshareable(this.context) || isEventStream(this.context.header('accept')))
      return
    if (this.isTakeover || !this.flight?.waiting) rescue(this.context)
  }

  async finish(): Promise<void> {
    await this.stored
    this.refuse({ reason: 'unavailable' })
    await this.released
  }

  /** Steps aside without a word, for an inner `cached()`. */
  abandon(): void {
    this.close('retry')
  }

  /** Stores the finished response. `approval` is the verdict on its head. */
  complete(snapshot: ResponseSnapshot, stamp: CacheHeaderWriter, approval: Approval): void {
    if (this.isOver) return
    const { context } = this
    const body = this.capture.body()
    if (
      snapshot.length !== undefined &&
      snapshot.length !== body.length &&
      snapshot.status !== 204
    ) {
      this.refuse({ reason: 'incomplete' })
      return
    }
    // A handler that streams may still have called `outputCache`, or written a nonce.
    const verdict = snapshot.whole ? approval : this.verdict(snapshot, stamp, body)
    if ('reason' in verdict) {
      this.refuse(verdict)
      return
    }
    const flight = this.flight ?? this.takeOff()
    flight.storing = true
    const stored = attempt(
      () => this.store(snapshot, verdict, body, stamp),
      (error) => report(context.services, error),
    )
    this.stored = andThen(stored, (cause) => (cause ? this.refuse(cause) : this.succeed(verdict)))
  }

  private store(
    snapshot: ResponseSnapshot,
    approval: Approval,
    body: Buffer,
    stamp: CacheHeaderWriter,
  ): MaybePromise<Cause | undefined> {
    const { context, earlier } = this
    const tags = this.tags(approval.rule)
    return andThen(stampsOf(context, context.controls.directives), (stamps) => {
      if (!stamps) return { reason: 'dependency' }
      return commit(context, {
        snapshot,
        approval,
        body,
        tags,
        stamps,
        mark: this.mark as Mark,
        stamp,
        earlier: earlier?.value,
      })
    })
  }

  private succeed({ terms }: Approval): void {
    const { services, key } = this.context
    // Nobody gains by waiting for a page that is stale as it arrives.
    if (terms.lifetime <= terms.initialAge) noteUnshareable(this.context)
    // A leader found no such note when it began.
    else if (!this.leads) services.hints.delete(`u${key}`)
    this.close('stored')
  }

  private close(landing: Landing): void {
    this.isOver = true
    this.capture.release()
    this.released ??= this.lease?.release(landing === 'refused' || landing === 'failed')
    andThen(this.released, () => this.context.services.fills.delete(this))
    this.flight?.land(landing)
  }

  private takeOff(): Flight {
    this.flight = this.context.services.flights.start(this.context.key, () => this.isOutdated())
    return this.flight
  }

  private isOutdated(): boolean {
    const { layers } = this.context.services
    if (layers.position === this.position) return false
    return layers.invalidatedSince(this.position, this.tags(undefined)) !== undefined
  }

  /** Whether the entry that this page replaces has been removed since the render began. */
  hasLostEarlier(): boolean {
    const { earlier, context } = this
    return (
      !earlier || context.services.layers.invalidatedSince(this.position, earlier.tags) === 'hard'
    )
  }

  private tags(further: VaryRule | undefined): string[] {
    const { context } = this
    const { pathTags } = context.services.invalidation
    if (further || !this.pageTags) {
      const rule = further ? joinRules(context.rule, further) : context.rule
      this.pageTags = pathTags.ofPage(context.url, rule, context.pageHost)
    }
    return [
      OUTPUT_TAG,
      ...this.pageTags,
      ...this.routeTags,
      ...(context.controls.directives?.tags ?? []),
    ]
  }
}
