import type { Cause } from '../../observe/observer.js'
import { type Advice, forOneUser } from '../../policy/client-policy.js'
import type { Item } from '../../store/store.js'
import { type Entry, freshnessOf } from '../entry/entry.js'
import { report } from '../faults.js'
import type { Visit } from '../request/context.js'
import { adviceOf, adviceWhenUnstored } from '../serve/client-policy.js'
import { Stamp } from '../serve/header-writer.js'
import type { Fill } from '../write/cache-writer.js'
import { noncesOf } from '../write/nonce.js'
import type { Draft } from '../write/snapshot.js'
import type { Verdict } from '../write/storability.js'

export interface Plan {
  /** The attempt to store the page, or why there is none. */
  readonly fill: Fill | Cause
  /** The entry that could not be served as it was. */
  readonly earlier?: Item<Entry> | undefined
  /** Keep the request's conditions and range from the handler. */
  readonly hidesConditions?: boolean
}

/** What a render comes to: the verdict on its response, told to the client, the store and the listeners. */
export class Outcome {
  readonly fill: Fill | undefined
  wasRevalidated = false
  private readonly cause: Cause | undefined
  private readonly stamp: Stamp
  private verdict: Verdict | undefined
  private isCounted = false

  constructor(
    private readonly visit: Visit,
    private readonly plan: Plan,
  ) {
    this.stamp = new Stamp(visit)
    if ('reason' in plan.fill) this.cause = plan.fill
    else this.fill = plan.fill
  }

  looksStorable(draft: Draft): boolean {
    return (
      this.fill !== undefined && !('reason' in this.fill.verdict(draft, this.stamp, draft.whole))
    )
  }

  /**
   * Judges the response as it now stands, and writes the cache's headers. `isThePage` is false where
   * the handler threw or outer middleware changed the status.
   */
  declare(draft: Draft, isThePage: boolean): void {
    const { visit, stamp } = this
    try {
      const verdict: Verdict = isThePage
        ? (this.fill?.verdict(draft, stamp, draft.whole) ?? (this.cause as Cause))
        : { reason: 'status' }
      const cause = 'reason' in verdict ? verdict : undefined
      const timing = { bornAt: draft.bornAt, age: 0, isStale: false }
      stamp.advise(
        this.advice(draft, cause),
        timing,
        !cause && draft.wantsForms(stamp.appCacheControl()),
      )
      const revalidated = this.wasRevalidated ? '; fwd-status=304' : ''
      const detail = cause ? `; detail=${cause.reason}` : ''
      stamp.status(`fwd=${this.forward(draft.bornAt)}${revalidated}${detail}`)
      this.verdict = verdict
    } catch (error) {
      report(visit.engine, error)
      this.verdict = { reason: 'error' }
    }
  }

  /** The head has gone out, so the verdict on it is final. */
  confirm(status: number): void {
    const { verdict } = this
    this.count()
    if (verdict && 'reason' in verdict) this.fill?.refuse(verdict, status)
  }

  complete(draft: Draft): void {
    const { verdict } = this
    if (verdict && !('reason' in verdict)) this.fill?.complete(draft, this.stamp, verdict)
  }

  breakOff(): void {
    this.count()
    this.fill?.refuse({ reason: 'incomplete' })
  }

  private advice(draft: Draft, cause: Cause | undefined): Advice {
    const { visit } = this
    if (cause) return adviceWhenUnstored(visit, cause, draft.bornAt)
    if (visit.res.statusCode === 416)
      return adviceWhenUnstored(visit, { reason: 'status' }, draft.bornAt)
    // No proxy may keep a streamed body that may yet turn out to hold a nonce or a hole.
    const mayGetHoles = draft.length === undefined && visit.engine.settings.substitutions.size > 0
    const isInDoubt = !draft.whole && (mayGetHoles || noncesOf(visit.res).length > 0)
    const advice = adviceOf(visit, draft.bornAt)
    return isInDoubt ? forOneUser(advice) : advice
  }

  private forward(now: number): 'bypass' | 'stale' | 'miss' {
    const { earlier } = this.plan
    if (this.cause?.reason === 'location') return 'bypass'
    return earlier && freshnessOf(earlier, now) <= 0 ? 'stale' : 'miss'
  }

  private count(): void {
    if (this.isCounted) return
    this.isCounted = true
    const { visit, cause } = this
    const { observer } = visit.engine
    if (cause?.reason === 'location') {
      observer.bypass(visit, cause)
      return
    }
    observer.miss(visit, this.plan.earlier !== undefined)
    if (cause) observer.refuse(visit, cause)
    else this.fill?.announce()
  }
}
