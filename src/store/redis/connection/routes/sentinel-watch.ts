import { performance } from 'node:perf_hooks'
import { withDeadline } from '../deadline.js'
import {
  type Address,
  addressText,
  type OnFailure,
  type OwnConnection,
  type Verdict,
} from './route.js'
import { SentinelPeer, type View } from './sentinel-peer.js'

/** How to reach the Sentinels of one master, taken from the user's client. */
export interface SentinelGroup {
  readonly name: string
  readonly seeds: readonly Address[]
  /** Whether the Sentinels that the seeds know are asked too. */
  readonly discovers: boolean
  /** From an address that a Sentinel announces to one that can be dialled. */
  translate(address: Address): Address
  dial(address: Address, onFailure: OnFailure): OwnConnection
}

const MAX_SENTINELS = 10
/** Milliseconds after which a master that no Sentinel names gives way to one of an older epoch. */
const EPOCH_MEMORY = 5000
/** Milliseconds for which a verdict waits for a Sentinel that has not failed before. */
const VERDICT_TIMEOUT = 1000

/**
 * Knows which server the Sentinels hold to be the master. It asks all of them, because only the
 * leader of a failover knows of it at first.
 */
export class SentinelWatch {
  private readonly peers = new Map<string, SentinelPeer>()
  private chosen: { address: Address; epoch: number; namedAt: number } | undefined

  constructor(
    private readonly group: SentinelGroup,
    private readonly named: (master: Address) => void,
  ) {
    for (const seed of group.seeds) this.add(seed)
  }

  /** Why no Sentinel answers, where none does. */
  get failure(): unknown {
    const failures = [...this.peers.values()].map((peer) => peer.failure)
    return failures.every(Boolean) ? failures[0] : undefined
  }

  /** Asks every Sentinel, or only those that would not announce a failover. */
  poll(which: 'all' | 'unsubscribed'): Promise<unknown> {
    const peers = [...this.peers.values()].filter((peer) => which === 'all' || !peer.isSubscribed)
    return Promise.all(peers.map((peer) => peer.ask()))
  }

  /** Whether `master` was still the only master when this was called. */
  async confirm(master: Address): Promise<Verdict> {
    const answering = [...this.peers.values()].filter((peer) => !peer.failure)
    const views = await Promise.all(answering.map((peer) => this.viewOf(peer)))
    // A Sentinel that one of these has just made known may be the leader.
    const added = [...this.peers.values()].filter(
      (peer) => !peer.failure && !answering.includes(peer),
    )
    views.push(...(await Promise.all(added.map((peer) => this.viewOf(peer)))))
    const agreeing = views.filter(
      (view) => view && isSame(this.group.translate(view.master), master),
    )
    if (agreeing.some((view) => view?.isPromoting)) return 'failing over'
    return views.every(Boolean) && agreeing.length > this.peers.size / 2 ? 'master' : 'unknown'
  }

  close(): void {
    for (const peer of this.peers.values()) peer.close()
  }

  private viewOf(peer: SentinelPeer): Promise<View | undefined> {
    return withDeadline(peer.ask(), VERDICT_TIMEOUT).catch((error) => {
      peer.failure = error
      return undefined
    })
  }

  private add(address: Address): SentinelPeer {
    const peer = new SentinelPeer({
      name: this.group.name,
      dial: (onFailure) => this.group.dial(address, onFailure),
      heard: (view) => this.consider(view),
    })
    this.peers.set(addressText(address), peer)
    return peer
  }

  private consider({ master, epoch, isNews, others }: View): void {
    if (others && this.group.discovers) this.discover(others)
    const { chosen } = this
    const address = this.group.translate(master)
    const namedAt = performance.now()
    if (chosen && isSame(chosen.address, address)) {
      this.chosen = { address, epoch: Math.max(epoch, chosen.epoch), namedAt }
    } else {
      const isLater = !chosen || epoch > chosen.epoch || (epoch === chosen.epoch && isNews)
      // Sentinels that are set up anew count their epochs from 0.
      if (!isLater && namedAt < chosen.namedAt + EPOCH_MEMORY) return
      this.chosen = { address, epoch, namedAt }
    }
    this.named(address)
  }

  private discover(others: readonly Address[]): void {
    const wanted = [...this.group.seeds, ...others.map((each) => this.group.translate(each))]
    const names = new Set(wanted.map(addressText))
    for (const [name, peer] of this.peers) {
      if (!peer.failure || names.has(name)) continue
      peer.close()
      this.peers.delete(name)
    }
    for (const address of wanted) {
      const isNew = !this.peers.has(addressText(address))
      if (isNew && this.peers.size < MAX_SENTINELS) void this.add(address).ask()
    }
  }
}

export function isSame(one: Address, other: Address): boolean {
  return one.host === other.host && one.port === other.port
}
