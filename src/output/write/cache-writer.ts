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
import type { Visit } from '../request/context.js'
import { isEventStream } from '../serve/client-policy.js'
import type { Stamp } from '../serve/header-writer.js'
import type { Engine } from '../services.js'
import { Capture } from './capture.js'
import { commit } from './commit.js'
import { depend, markOf, stampsOf } from './dependencies.js'
import { limitPassed } from './limits.js'
import type { Draft } from './snapshot.js'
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
export function isUnshareable({ engine, key }: Visit): boolean {
  return engine.notes.get(`u${key}`) === engine.layers.position
}

function noteUnshareable({ engine, key }: Visit): void {
  engine.notes.set(`u${key}`, engine.layers.position, UNSHAREABLE_FOR)
}

/** Lets finished pages reach the store, and gives up the rest with their leases. */
export async function finishFills({ fills, flights }: Engine): Promise<void> {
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
export class Fill {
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
    private readonly visit: Visit,
    /** The route's own tags, as the store knows them. */
    private readonly routeTags: readonly string[],
    /** The entry that this page is to replace. */
    private readonly earlier: Item<Entry> | undefined,
    private readonly leads: boolean,
    /** The client of the render before it has left. */
    private readonly isTakeover: boolean,
  ) {
    const { budget, settings } = visit.engine
    this.capture = new Capture(budget, settings.maxBodyBytes)
    this.position = visit.controls.position
    if (leads) this.takeOff()
    visit.engine.fills.add(this)
  }

  get isCapturing(): boolean {
    return !this.isOver
  }

  /**
   * Gets ready to render. Where processes share a store, that means waiting for the lease; if
   * another process stores the page meanwhile, this returns whether the wait was for its handler.
   */
  prepare(deadline: number): MaybePromise<{ collapsed: boolean } | undefined> {
    const { engine, policy, controls } = this.visit
    const { layers } = engine
    const stamped =
      policy.dependencies.length > 0 &&
      depend(engine, engine.scopes.around(controls), policy.dependencies, true)
    // Before the lease: the request may hold data that it loaded on its way here.
    return andThen(
      andThen(stamped, () => markOf(this.visit)),
      (mark) => {
        this.mark = mark
        const leases = this.flight && !this.isOver && Lease.isOfferedBy(layers.base)
        return leases ? this.awaitLease(deadline) : undefined
      },
    )
  }

  private async awaitLease(deadline: number): Promise<{ collapsed: boolean } | undefined> {
    const { engine, key, policy } = this.visit
    const lease = new Lease(engine.layers.base, key)
    this.lease = lease
    if (!(await lease.awaitTurn(() => this.hasArrived(), policy.coalesceTimeout, deadline)))
      return undefined
    this.close('stored')
    // The first pause is about the time that a finished page takes to be encoded and written.
    return { collapsed: lease.refusals > 1 }
  }

  private async hasArrived(): Promise<boolean> {
    const { earlier, visit } = this
    const item = await visit.engine.layers.reload(visit.key, storedCodec)
    if (!item || !earlier) return item !== undefined
    // Or the same page, whose sliding lifetime another process has restarted.
    return item.version !== earlier.version || item.expiresAt > earlier.expiresAt + CLOCK_SLACK
  }

  add(chunk: Buffer): void {
    const reason = this.isOver || chunk.length === 0 ? undefined : this.capture.add(chunk)
    if (reason) this.refuse({ reason })
  }

  verdict(draft: Draft, stamp: Stamp, body: Buffer | undefined): Verdict {
    const { visit } = this
    const verdict = judge(visit, draft, stamp, body)
    // What is wrong with the page itself comes first: it decides what clients are told.
    if ('reason' in verdict) return verdict
    if (this.refusal) return this.refusal
    if (this.isOutdated()) return { reason: 'invalidated' }
    const { directives } = visit.controls
    const own = directives
      ? new Set([...this.routeTags, ...directives.tags]).size + directives.holes.size
      : this.routeTags.length
    const tags = { own, all: () => this.tags(verdict.rule) }
    return limitPassed(visit, draft, verdict, tags) ?? verdict
  }

  /** Gives up. `status` is that of the response, where there is one. */
  refuse(cause: Cause, status = 0): void {
    if (this.isOver) return
    const { visit, earlier } = this
    const { reason } = cause
    const hasFailed = isPassingFailure(status)
    const isForRequest = reason === 'status' && answersConditions(status)
    if (!hasFailed && !isForRequest && !BY_CHANCE.has(reason)) {
      noteUnshareable(visit)
      // The handler's latest word is that this is no page to share, so the older one is over too.
      if (earlier) guard(visit.engine, () => visit.engine.layers.delete(visit.key, earlier.version))
    }
    this.refusal = cause
    this.close(hasFailed ? 'failed' : (LANDINGS[reason] ?? 'refused'))
    if (this.isAnnounced) visit.engine.observer.refuse(visit, cause)
  }

  /** The miss has been counted, so what becomes of its page may be told. */
  announce(): void {
    this.isAnnounced = true
    if (this.refusal) this.visit.engine.observer.refuse(this.visit, this.refusal)
  }

  /** The client has left. One that waits takes over, but only once: it may leave in time as well. */
  loseClient(): void {
    if (this.isOver || isUnshareable(this.visit) || isEventStream(this.visit.header('accept')))
      return
    if (this.isTakeover || !this.flight?.waiting) rescue(this.visit)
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
  complete(draft: Draft, stamp: Stamp, approval: Approval): void {
    if (this.isOver) return
    const { visit } = this
    const body = this.capture.body()
    if (draft.length !== undefined && draft.length !== body.length && draft.status !== 204) {
      this.refuse({ reason: 'incomplete' })
      return
    }
    // A handler that streams may still have called `outputCache`, or written a nonce.
    const verdict = draft.whole ? approval : this.verdict(draft, stamp, body)
    if ('reason' in verdict) {
      this.refuse(verdict)
      return
    }
    const flight = this.flight ?? this.takeOff()
    flight.storing = true
    const stored = attempt(
      () => this.store(draft, verdict, body, stamp),
      (error) => report(visit.engine, error),
    )
    this.stored = andThen(stored, (cause) => (cause ? this.refuse(cause) : this.succeed(verdict)))
  }

  private store(
    draft: Draft,
    approval: Approval,
    body: Buffer,
    stamp: Stamp,
  ): MaybePromise<Cause | undefined> {
    const { visit, earlier } = this
    const tags = this.tags(approval.rule)
    return andThen(stampsOf(visit, visit.controls.directives), (stamps) => {
      if (!stamps) return { reason: 'dependency' }
      return commit(visit, {
        draft,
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
    const { engine, key } = this.visit
    // Nobody gains by waiting for a page that is stale as it arrives.
    if (terms.lifetime <= terms.initialAge) noteUnshareable(this.visit)
    // A leader found no such note when it began.
    else if (!this.leads) engine.notes.delete(`u${key}`)
    this.close('stored')
  }

  private close(landing: Landing): void {
    this.isOver = true
    this.capture.release()
    this.released ??= this.lease?.release(landing === 'refused' || landing === 'failed')
    andThen(this.released, () => this.visit.engine.fills.delete(this))
    this.flight?.land(landing)
  }

  private takeOff(): Flight {
    this.flight = this.visit.engine.flights.start(this.visit.key, () => this.isOutdated())
    return this.flight
  }

  private isOutdated(): boolean {
    const { layers } = this.visit.engine
    if (layers.position === this.position) return false
    return layers.invalidatedSince(this.position, this.tags(undefined)) !== undefined
  }

  /** Whether the entry that this page replaces has been removed since the render began. */
  hasLostEarlier(): boolean {
    const { earlier, visit } = this
    return !earlier || visit.engine.layers.invalidatedSince(this.position, earlier.tags) === 'hard'
  }

  private tags(further: VaryRule | undefined): string[] {
    const { visit } = this
    const { pathTags } = visit.engine.invalidation
    if (further || !this.pageTags) {
      const rule = further ? joinRules(visit.rule, further) : visit.rule
      this.pageTags = pathTags.ofPage(visit.url, rule, visit.pageHost)
    }
    return [
      OUTPUT_TAG,
      ...this.pageTags,
      ...this.routeTags,
      ...(visit.controls.directives?.tags ?? []),
    ]
  }
}
