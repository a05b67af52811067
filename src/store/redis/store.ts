import { randomBytes } from 'node:crypto'
import type { OutputCacheError } from '../../errors.js'
import type {
  Codec,
  Item,
  LeaseState,
  Store,
  StoreHost,
  Subscriber,
  Subscription,
  WriteConditions,
  WriteRefusal,
} from '../store.js'
import { ROOT_TAGS } from '../tags.js'
import { Backplane } from './backplane/backplane.js'
import { Delivery } from './backplane/delivery.js'
import { messageText } from './backplane/messages.js'
import type { Invalidation } from './backplane/outbox.js'
import { CallOrder } from './connection/call-order.js'
import { Link } from './connection/link.js'
import type { Route } from './connection/routes/route.js'
import { Items } from './items.js'
import { Leases } from './leases.js'
import { Names, tagDigests } from './names.js'
import { Registry } from './registry/registry.js'
import { Sweeper } from './registry/sweeper.js'

/** Durations are in milliseconds. */
export interface RedisSettings {
  readonly createRoute: () => Route
  readonly prefix: string
  readonly timeout: number
  readonly maxDuration: number
  readonly maxSilence: number
}

export class RedisStore implements Store {
  readonly name: string = 'redis'
  readonly shared: boolean = true
  private readonly sender = randomBytes(8).toString('hex')
  private readonly route: Route
  private readonly delivery: Delivery
  private readonly names: Names
  private readonly link: Link
  private readonly registry: Registry
  private readonly items: Items
  private readonly leases: Leases
  private readonly order: CallOrder
  private host: Pick<StoreHost, 'now' | 'report'> = { now: Date.now, report: () => {} }
  private backplane: Backplane | undefined
  private isClaimed = false
  private readonly sweeper: Sweeper

  constructor(private readonly settings: RedisSettings) {
    const { prefix, timeout, maxDuration } = settings
    const route = settings.createRoute()
    const isCluster = route.shards !== undefined
    const report = (error: OutputCacheError): void => this.host.report(error)
    this.route = route
    this.names = new Names(route.client, prefix)
    this.link = new Link(route, timeout, {
      report,
      // No call gets through until the outbox is empty, so none sees an item that it condemns.
      prepare: async (isNewConnection) => {
        await this.registry.probe(isNewConnection)
        await this.delivery.catchUp()
      },
      isBehind: () => this.delivery.isBehind,
      up: () => {
        this.backplane?.resume()
        this.leases.releaseAbandoned()
      },
      // The next connection may be to another server.
      disconnected: () => this.backplane?.disconnect(),
    })
    const { link, names, sender } = this
    this.registry = new Registry(link, names, isCluster, { now: () => this.host.now(), report })
    this.delivery = new Delivery({ link, route, report, send: (...args) => this.send(...args) })
    this.sweeper = new Sweeper(this.registry)
    this.order = new CallOrder(route, link)
    this.leases = new Leases(this.registry, this.order, route.confirm !== undefined)
    this.items = new Items({
      link,
      registry: this.registry,
      names,
      sender,
      isCluster,
      timeout,
      maxDuration,
      report,
      isKept: () => this.backplane !== undefined,
    })
  }

  /** Two caches on one instance would each take the other's messages for their own. */
  claim(): Store {
    const store = this.isClaimed ? new RedisStore(this.settings) : this
    this.isClaimed = true
    return store
  }

  open(host: StoreHost): void {
    this.host = host
    this.link.open()
  }

  async close(): Promise<void> {
    this.backplane?.close()
    await this.order.drained()
    await this.delivery.close()
    this.link.close()
  }

  isAvailable(): boolean {
    return this.link.isAvailable
  }

  get<T>(key: string, codec: Codec<T>): Promise<Item<T> | undefined> {
    return this.order.read(key, codec, () => this.items.read(key, codec))
  }

  mark(ago = 0): Promise<unknown> {
    const moment = performance.now() - ago
    return this.order.after(undefined, () => this.items.mark(ago > 0 ? moment : undefined))
  }

  set<T>(
    key: string,
    item: Item<T>,
    codec: Codec<T>,
    conditions: WriteConditions,
  ): Promise<number | WriteRefusal> {
    return this.order.write(key, () => this.items.write(key, item, codec, conditions))
  }

  touch(key: string, version: number, expiresAt: number): Promise<boolean> {
    // Not queued as a write: every hit on a sliding page may touch, and reads would wait in line.
    this.order.sendReads()
    return this.order.after(key, () => this.items.touch(key, version, expiresAt))
  }

  delete(key: string, ifVersion?: number): Promise<boolean> {
    return this.order.write(key, () => this.items.delete(key, ifVersion))
  }

  async invalidate(tags: readonly string[], soft: boolean): Promise<void> {
    const invalidation = { tags: [...tags], softSince: soft ? this.host.now() : undefined }
    const receipt = await this.order.invalidation(() => this.delivery.send(invalidation))
    if (receipt) await this.delivery.confirmed(receipt)
    if (!soft && tags.some((tag) => ROOT_TAGS.includes(tag))) await this.sweeper.sweep()
  }

  async *keys(prefix: string): AsyncIterable<string> {
    await this.order.drained()
    await this.link.ready()
    const seen = new Set<string>()
    for await (const key of this.registry.entryKeys()) {
      if (!key.startsWith(prefix) || seen.has(key)) continue
      seen.add(key)
      yield key
    }
  }

  subscribe(subscriber: Subscriber): Subscription {
    this.backplane?.close()
    this.backplane = new Backplane(
      {
        route: this.route,
        names: this.names,
        sender: this.sender,
        maxSilence: this.settings.maxSilence,
        report: (error) => this.host.report(error),
        canPublish: () => this.link.isUp,
        beat: (channel, text) => this.registry.run('beat', [channel, text]),
        heard: (message) => this.registry.journal.hear(message),
      },
      subscriber,
    )
    return this.backplane
  }

  lease(key: string, holder: string, duration: number): Promise<LeaseState> {
    return this.leases.take(key, holder, duration)
  }

  release(key: string, holder: string, waiver: number): Promise<void> {
    return this.leases.release(key, holder, waiver)
  }

  private send({ tags, softSince }: Invalidation, via: 'send' | 'sendProbe'): Promise<unknown> {
    const text = messageText(this.sender, softSince === undefined ? 'hard' : 'soft', tags)
    const since = softSince === undefined ? '' : softSince + this.registry.offset
    return this.registry.change('invalidate', text, tagDigests(tags), [since], via)
  }
}
