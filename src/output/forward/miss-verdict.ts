import type { Cause } from '../../observe/observer.js'
import type { Reason } from '../../observe/reasons.js'
import { type ClientPolicy, forOneUser, forThisResponse } from '../../policy/client-policy.js'
import type { Item } from '../../store/store.js'
import { type Entry, freshnessOf } from '../entry/entry.js'
import { guard } from '../faults.js'
import type { CacheContext } from '../request/context.js'
import { clientPolicyOf, unstoredClientPolicy } from '../serve/client-policy.js'
import { CacheHeaderWriter, weakenEtag } from '../serve/header-writer.js'
import type { CacheWriter } from '../write/cache-writer.js'
import { noncesOf } from '../write/nonce.js'
import type { ResponseSnapshot } from '../write/snapshot.js'
import type { Verdict } from '../write/storability.js'

/** The verdict on a rendered response, as it is told to the client, the writer and the listeners. */
export class MissVerdict {
  wasRevalidated = false
  readonly writer: CacheWriter | undefined
  private readonly cause: Cause | undefined
  private readonly cacheHeaders: CacheHeaderWriter
  private verdict: Verdict | undefined
  private isCounted = false

  constructor(
    private readonly context: CacheContext,
    writer: CacheWriter | Cause,
    private readonly earlier: Item<Entry> | undefined,
  ) {
    this.cacheHeaders = new CacheHeaderWriter(context)
    if ('reason' in writer) this.cause = writer
    else this.writer = writer
    if (this.writer?.isForWaiters) this.cause = { reason: 'unavailable' }
    context.trace?.(isBypass(this.cause) ? 'bypass' : 'miss', this.cause?.reason)
  }

  looksStorable(snapshot: ResponseSnapshot): boolean {
    return !('reason' in this.judge(snapshot))
  }

  /**
   * Judges the response and writes the cache's headers, now and after each late header. `isThePage`
   * is false where the handler threw or outer middleware changed the status.
   */
  declare(snapshot: ResponseSnapshot, isThePage: () => boolean): void {
    const { context, cacheHeaders } = this
    const timing = { bornAt: snapshot.bornAt, age: 0, isStale: false }
    const wasEncoded = context.head.hasHeader('content-encoding')
    const rewrite = (): void => {
      this.verdict = { reason: 'error' }
      const verdict: Verdict = isThePage() ? this.judge(snapshot) : { reason: 'status' }
      const cause = 'reason' in verdict ? verdict : this.cause
      const hasEncodings = !cause && snapshot.wantsEncodings(cacheHeaders.appCacheControl())
      const client = this.clientPolicy(snapshot, cause)
      const cdn = this.writer?.cdnTerms(snapshot, cause ?? verdict)
      cacheHeaders.write(
        client,
        timing,
        !cause,
        hasEncodings,
        context.head.statusCode === 416 ? undefined : cdn,
      )
      const revalidated = this.wasRevalidated ? '; fwd-status=304' : ''
      const { reason } = (this.writer && this.cause) ?? cause ?? {}
      const detail = reason ? `; detail=${reason}` : ''
      cacheHeaders.status(`fwd=${this.forward(snapshot.bornAt)}${revalidated}${detail}`)
      if (!wasEncoded && context.head.hasHeader('content-encoding')) weakenEtag(context)
      this.verdict = verdict
    }
    guard(context.services, () => cacheHeaders.keepCurrent(rewrite))
  }

  /** The head has gone out, so the verdict on it is final. */
  confirm(status: number): void {
    const { verdict } = this
    this.count()
    if (verdict && 'reason' in verdict) this.writer?.refuse(verdict, status)
  }

  complete(snapshot: ResponseSnapshot): void {
    const { verdict } = this
    if (verdict && !('reason' in verdict))
      this.writer?.complete(snapshot, this.cacheHeaders, verdict)
  }

  breakOff(): void {
    this.count()
    this.writer?.refuse({ reason: 'incomplete' })
  }

  private judge(snapshot: ResponseSnapshot): Verdict {
    return (
      this.writer?.verdict(snapshot, this.cacheHeaders, snapshot.whole) ?? (this.cause as Cause)
    )
  }

  private clientPolicy(snapshot: ResponseSnapshot, cause: Cause | undefined): ClientPolicy {
    const { context } = this
    if (cause) return unstoredClientPolicy(context, cause, snapshot.bornAt)
    if (context.head.statusCode === 416)
      return unstoredClientPolicy(context, { reason: 'status' }, snapshot.bornAt)
    // No proxy may keep a streamed body that may yet turn out to hold a nonce or a placeholder.
    const mayGetPlaceholders =
      snapshot.length === undefined && context.services.settings.substitutions.size > 0
    const isInDoubt = !snapshot.whole && (mayGetPlaceholders || noncesOf(context.head).length > 0)
    const client = clientPolicyOf(context, snapshot.bornAt)
    // Nor may anybody keep a response that `storeWhen` may yet refuse.
    if (this.writer?.content.isPending) return forThisResponse(client)
    return isInDoubt ? forOneUser(client) : client
  }

  private forward(now: number): 'bypass' | 'stale' | 'miss' {
    const { earlier } = this
    if (isBypass(this.cause)) return 'bypass'
    return earlier && freshnessOf(earlier, now) <= 0 ? 'stale' : 'miss'
  }

  private count(): void {
    if (this.isCounted) return
    this.isCounted = true
    const { context, cause } = this
    const { observer } = context.services
    if (cause && isBypass(cause)) {
      observer.bypass(context, cause)
      return
    }
    observer.miss(context, this.earlier !== undefined)
    if (cause) observer.refuse(context, cause)
    else this.writer?.announce()
  }
}

const BYPASSES: ReadonlySet<Reason | undefined> = new Set([
  'location',
  'dry-run',
  'unavailable',
] as const)

/** The request never meant to store its page. */
function isBypass(cause: Cause | undefined): boolean {
  return BYPASSES.has(cause?.reason)
}
