import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { MaybePromise } from '../maybe-promise.js'
import type { Store } from '../store/store.js'
import { type Inbox, Peer } from './peer.js'

export const FEATURES = ['shared', 'usage', 'isAvailable', 'subscribe', 'lease'] as const

/** An optional part of a store, which `storeContract` tests where it is listed. */
export type StoreFeature = (typeof FEATURES)[number]

/** Cuts the stores off from their data, and returns the function that ends the outage. */
export type Outage = () => MaybePromise<() => MaybePromise<unknown>>

export interface Case {
  readonly name: string
  readonly needs?: readonly StoreFeature[]
  run(peer: Peer, trial: Trial): Promise<void>
}

const POLL_INTERVAL = 10

/** One run of one case, with the stores that it opens. */
export class Trial {
  private readonly scope = `${randomUUID()}:`
  private readonly stores: Store[] = []

  constructor(
    private readonly create: () => MaybePromise<Store>,
    private readonly timeout: number,
  ) {}

  /** Another process, whose clock is `skew` milliseconds ahead. */
  async open(skew = 0): Promise<Peer> {
    const store = await this.create()
    this.stores.push(store)
    const peer = new Peer(store, this.scope, skew)
    await this.until('the store takes calls', () => store.isAvailable?.() ?? true)
    return peer
  }

  /** Subscribes, and waits until messages arrive. */
  async listen(peer: Peer): Promise<Inbox> {
    const inbox = peer.subscribe()
    await this.until('the subscription is live', () => inbox.subscription.isLive())
    return inbox
  }

  async until(what: string, condition: () => MaybePromise<boolean>): Promise<void> {
    const end = performance.now() + this.timeout
    while (!(await condition())) {
      assert.ok(performance.now() < end, `Waited ${this.timeout} ms in vain until ${what}`)
      await sleep(POLL_INTERVAL)
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.stores.map((store) => store.close()))
  }
}
