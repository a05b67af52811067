import { performance } from 'node:perf_hooks'
import type { Invalidation } from './outbox.js'

/** What has become of one call's invalidation. */
export interface Receipt {
  readonly invalidation: Invalidation
  /** On the monotonic clock. */
  readonly madeAt: number
  /** The connection on which Redis has taken it. `undefined` while it is in the outbox. */
  sentOn: number | undefined
  /** Its caller is waiting, or has been told that it is undelivered, or it counts as delivered. */
  state: 'awaited' | 'rejected' | 'resolved'
  /** What its caller is told. */
  readonly outcome: Promise<Receipt['state']>
  tell(outcome: Receipt['state']): void
}

/** Past either bound, the oldest receipts that nobody awaits are forgotten. */
const MAX_RECEIPTS = 10_000
const MAX_CHARACTERS = 1024 * 1024

/** The invalidations that are not yet known to be on the master, call by call. */
export class Ledger {
  /** How many undelivered invalidations no longer have a receipt. They are still in the outbox. */
  forgotten = 0
  /** Each with the length of its tags. */
  private readonly receipts = new Map<Receipt, number>()
  private characters = 0

  all(): Receipt[] {
    return [...this.receipts.keys()]
  }

  add(invalidation: Invalidation, sentOn: number | undefined, state: Receipt['state']): Receipt {
    let tell: Receipt['tell'] = () => {}
    const outcome = new Promise<Receipt['state']>((resolve) => {
      tell = resolve
    })
    if (state !== 'awaited') tell(state)
    const receipt = { invalidation, madeAt: performance.now(), sentOn, state, outcome, tell }
    const characters = invalidation.tags.reduce((sum, tag) => sum + tag.length, 0)
    this.receipts.set(receipt, characters)
    this.characters += characters
    this.shrink()
    return receipt
  }

  settle(receipt: Receipt, state: 'rejected' | 'resolved'): void {
    receipt.state = state
    receipt.tell(state)
  }

  remove(receipt: Receipt): void {
    this.characters -= this.receipts.get(receipt) ?? 0
    this.receipts.delete(receipt)
  }

  clear(): void {
    this.receipts.clear()
    this.characters = 0
    this.forgotten = 0
  }

  private shrink(): void {
    for (const receipt of this.receipts.keys()) {
      const fits = this.receipts.size <= MAX_RECEIPTS && this.characters <= MAX_CHARACTERS
      // Those after an awaited one are as young, and so are about to be settled.
      if (fits || receipt.state === 'awaited') return
      this.remove(receipt)
      if (receipt.sentOn === undefined) this.forgotten++
    }
  }
}
