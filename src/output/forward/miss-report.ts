import type { Cause } from '../../observe/observer.js'
import { type ClientPolicy, forOneUser } from '../../policy/client-policy.js'
import type { Item } from '../../store/store.js'
import { type Entry, freshnessOf } from '../entry/entry.js'
import { report } from '../faults.js'
import type { CacheContext } from '../request/context.js'
import { clientPolicyOf, unstoredClientPolicy } from '../serve/client-policy.js'
import { CacheHeaderWriter } from '../serve/header-writer.js'
import type { CacheWriter } from '../write/cache-writer.js'
import { noncesOf } from '../write/nonce.js'
import type { ResponseSnapshot } from '../write/snapshot.js'
import type { Verdict } from '../write/storability.js'

export interface Plan {
  /** The attempt to store the page, or why there is none. */
  readonly fill: CacheWriter | Cause
  /** The entry that could not be served as it was. */
  readonly earlier?: Item<Entry> | undefined
  /** Keep the request's conditions and range from the handler. */
  readonly hidesConditions?: boolean
}

/** What a render comes to: the verdict on its response, told to the client, the store and the listeners. */
export class Outcome {
  readonly fill: CacheWriter | undefined
  wasRevalidated = false
  private readonly cause: Cause | undefined
  private readonly stamp: CacheHeaderWriter
  private verdict: Verdict | undefined
  private isCounted = false

  constructor(
    private readonly context: CacheContext,
    private readonly plan: Plan,
  ) {
    this.stamp = new CacheHeaderWriter(context)
    if ('reason' in plan.fill) this.cause = plan.fill
    else this.fill = plan.fill
  }

  looksStorable(snapshot: ResponseSnapshot): boolean {
    return (
      this.fill !== undefined &&
      !('reason' in this.fill.verdict(snapshot, this.stamp, snapshot.whole))
    )
  }

  /**
   * Judges the response as it now stands, and writes the cache's headers. `isThePage` is false where
   * the handler threw or outer middleware changed the status.
   */
  declare(snapshot: ResponseSnapshot, isThePage: boolean): void {
    const { context, stamp } = this
    try {
      const verdict: Verdict = isThePage
        ? (this.fill?.verdict(snapshot, stamp, snapshot.whole) ?? (this.cause as Cause))
        : { reason: 'status' }
      const cause = 'reason' in verdict ? verdict : undefined
      const timing = { bornAt: snapshot.bornAt, age: 0, isStale: false }
      stamp.advise(
        this.advice(snapshot, cause),
        timing,
        !cause && snapshot.wantsForms(stamp.appCacheControl()),
      )
      const revalidated = this.wasRevalidated ? '; fwd-status=304' : ''
      const detail = cause ? `; detail=${cause.reason}` : ''
      stamp.status(`fwd=${this.forward(snapshot.bornAt)}${revalidated}${detail}`)
      this.verdict = verdict
    } catch (error) {
      report(context.services, error)
      this.verdict = { reason: 'error' }
    }
  }

  /** The head has gone out, so the verdict on it is final. */
  confirm(status: number): void {
    const { verdict } = this
    this.count()
    if (verdict && 'reason' in verdict) this.fill?.refuse(verdict, status)
  }

  complete(snapshot: ResponseSnapshot): void {
    const { verdict } = this
    if (verdict && !('reason' in verdict)) this.fill?.complete(snapshot, this.stamp, verdict)
  }

  breakOff(): void {
    this.count()
    this.fill?.refuse({ reason: 'incomplete' })
  }

  private advice(snapshot: ResponseSnapshot, cause: Cause | undefined): ClientPolicy {
    const { context } = this
    if (cause) return unstoredClientPolicy(context, cause, snapshot.bornAt)
    if (context.res.statusCode === 416)
      return unstoredClientPolicy(context, { reason: 'status' }, snapshot.bornAt)
    // No proxy may keep a streamed body that may yet turn out to hold a nonce or a hole.
    const mayGetHoles =
      snapshot.length === undefined && context.services.settings.substitutions.size > 0
    const isInDoubt = !snapshot.whole && (mayGetHoles || noncesOf(context.res).length > 0)
    const advice = clientPolicyOf(context, snapshot.bornAt)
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
    const { context, cause } = this
    const { observer } = context.services
    if (cause?.reason === 'location') {
      observer.bypass(context, cause)
      return
    }
    observer.miss(context, this.plan.earlier !== undefined)
    if (cause) observer.refuse(context, cause)
    else this.fill?.announce()
  }
}
