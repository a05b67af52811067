import { performance } from 'node:perf_hooks'
import { setTimeout as sleep } from 'node:timers/promises'
import { OutputCacheError, type Report } from '../../../errors.js'
import { DATA_TAG, OUTPUT_TAG, userTagsOf } from '../../tags.js'
import { ignore } from '../connection/faults.js'
import type { Link } from '../connection/link.js'
import type { Route } from '../connection/routes/route.js'
import { Ledger, type Receipt } from './ledger.js'
import { type Invalidation, inBatches, Outbox } from './outbox.js'

export interface DeliveryOwner {
  readonly link: Link
  readonly route: Route
  report: Report
  send(invalidation: Invalidation, via: 'send' | 'sendProbe'): Promise<unknown>
}

/** Milliseconds for which an invalidation waits for a failover that is under way. */
const FAILOVER_WAIT = 3000
/** Milliseconds for which one that no majority of Sentinels has vouched for is kept, to repeat it. */
const DOUBT = 60_000
/** Milliseconds until the Sentinels are asked again, by their verdict. */
const RECHECK = { master: 0, 'failing over': 50, unknown: 1000 }
/** Milliseconds that `close()` gives a Redis which is just coming back, and between its looks. */
const LAST_CHANCE = 300
const CLOSE_POLL = 20
/** How many tags the report of an undelivered invalidation names. */
const NAMED_TAGS = 10

/**
 * Sees invalidations through to the master. One that fails waits in the outbox. Under Sentinel one
 * that succeeds may have reached a master that has been replaced, so it counts only once the
 * Sentinels have said otherwise, and is sent again on every new connection until then.
 */
export class Delivery {
  private readonly outbox = new Outbox()
  private readonly ledger = new Ledger()
  private catchingUp: Promise<unknown> = Promise.resolve()
  private isChecking = false
  private recheck: NodeJS.Timeout | undefined

  constructor(private readonly owner: DeliveryOwner) {}

  /** Whether an invalidation has yet to be sent on the present connection. */
  get isBehind(): boolean {
    return !this.outbox.isEmpty || this.unsent().length > 0
  }

  /** Resolves once the invalidation holds for later calls, with a receipt if it needs confirming. */
  async send(invalidation: Invalidation): Promise<Receipt | undefined> {
    const { link, route } = this.owner
    let sentOn: number
    try {
      const waiting = link.ready()
      if (waiting) await waiting
      sentOn = link.connection
      for (const batch of inBatches(invalidation)) await this.owner.send(batch, 'send')
    } catch (cause) {
      this.outbox.add(invalidation)
      this.ledger.add(invalidation, undefined, 'rejected')
      throw undelivered(link.trip(cause).message, cause)
    }
    if (!route.confirm) return undefined
    const receipt = this.ledger.add(invalidation, sentOn, 'awaited')
    if (sentOn === link.connection) void this.check()
    else link.prepareAgain()
    return receipt
  }

  /** Rejects if a failover keeps the invalidation from being confirmed in time. It stays queued. */
  async confirmed(receipt: Receipt): Promise<void> {
    if (receipt.state !== 'awaited') return
    // The store's own connections do not keep the process alive, so this timer does.
    const timer = setTimeout(() => this.ledger.settle(receipt, 'rejected'), FAILOVER_WAIT)
    const outcome = await receipt.outcome
    clearTimeout(timer)
    if (outcome === 'rejected') throw undelivered('Sentinel is replacing the master.')
  }

  /** Sends all that the present connection lacks. For while the breaker is open. */
  catchUp(): Promise<void> {
    // An attempt on an earlier connection may still hold a part of the outbox.
    const attempt = this.catchingUp.then(() => this.sendUnsent())
    this.catchingUp = attempt.catch(ignore)
    return attempt
  }

  /** Gives what is under way a bounded time to end, and reports each invalidation that has not. */
  async close(): Promise<void> {
    const { ledger } = this
    await Promise.all(ledger.all().map((receipt) => receipt.outcome))
    const rejected = (): Receipt[] => ledger.all().filter(({ state }) => state === 'rejected')
    const end = performance.now() + LAST_CHANCE
    while (rejected().length + ledger.forgotten > 0 && performance.now() < end)
      await sleep(CLOSE_POLL)
    const lost = rejected().map(
      ({ invalidation }) => `an invalidation of ${describe(invalidation)}`,
    )
    if (ledger.forgotten > 0) lost.unshift(`${ledger.forgotten} earlier invalidations`)
    ledger.clear()
    clearTimeout(this.recheck)
    for (const what of lost) {
      const message = `The Redis store was closed before it could deliver ${what}.`
      this.owner.report(new OutputCacheError('ERR_OUTPUT_CACHE_UNDELIVERED', message))
    }
  }

  private unsent(): Receipt[] {
    return this.ledger.all().filter(({ sentOn }) => sentOn !== this.owner.link.connection)
  }

  private async sendUnsent(): Promise<void> {
    const { ledger, outbox, owner } = this
    const { connection } = owner.link
    const { forgotten } = ledger
    const receipts = this.unsent()
    for (const receipt of receipts) {
      if (receipt.sentOn !== undefined) outbox.add(receipt.invalidation)
      receipt.sentOn = undefined
    }
    await outbox.deliver((invalidation) => owner.send(invalidation, 'sendProbe'))
    ledger.forgotten = outbox.isEmpty ? 0 : Math.max(0, ledger.forgotten - forgotten)
    for (const receipt of receipts) {
      if (owner.route.confirm) receipt.sentOn = connection
      else ledger.remove(receipt)
    }
    void this.check()
  }

  /** Asks the Sentinels about all that has been sent on the present connection. */
  private async check(): Promise<void> {
    const { ledger, owner } = this
    const { connection } = owner.link
    if (this.isChecking) return
    const sent = new Set(ledger.all().filter(({ sentOn }) => sentOn === connection))
    if (sent.size === 0 || !owner.route.confirm) return
    clearTimeout(this.recheck)
    this.isChecking = true
    const verdict = await owner.route.confirm()
    this.isChecking = false
    if (connection !== owner.link.connection) return this.check()
    for (const receipt of verdict === 'failing over' ? [] : sent) {
      ledger.settle(receipt, 'resolved')
      if (verdict === 'master' || performance.now() > receipt.madeAt + DOUBT) ledger.remove(receipt)
    }
    const hasNew = ledger.all().some((each) => each.sentOn === connection && !sent.has(each))
    if (hasNew && verdict !== 'failing over') return this.check()
    this.recheck = setTimeout(() => void this.check(), RECHECK[verdict]).unref()
  }
}

function undelivered(reason: string, cause?: unknown): OutputCacheError {
  const message = `The invalidation holds in this process, and is queued for the others. ${reason}`
  return new OutputCacheError('ERR_OUTPUT_CACHE_UNDELIVERED', message, cause ? { cause } : {})
}

/** The cache's own tags, of paths and dependencies, show without the letter of their kind. */
function describe({ tags }: Invalidation): string {
  const names = tags.slice(0, NAMED_TAGS).map((tag) => {
    if (tag === OUTPUT_TAG) return 'all pages'
    if (tag === DATA_TAG) return 'all data items'
    return `${userTagsOf([tag]).length > 0 ? 'tag ' : ''}${JSON.stringify(tag.slice(1))}`
  })
  const more = tags.length - names.length
  return names.join(', ') + (more > 0 ? ` and ${more} more` : '')
}
