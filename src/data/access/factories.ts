import { Lease } from '../../store/lease.js'
import { factoryTag } from '../item/address.js'
import type { Items } from '../item/items.js'
import type { Packed } from '../item/record.js'
import { PLAIN, revise } from '../item/terms.js'
import type { Reader } from './reader.js'
import type { Order, Writer } from './writer.js'

type Factory = (key: string) => unknown

interface Result {
  readonly packed: Packed
  /** An invalidation kept it out of the store. */
  readonly isOutdated?: boolean
}

interface Flight {
  readonly result: Promise<Result>
  /** Where the order of invalidations stood at its start, and the tags that outdate it. */
  readonly position: number
  readonly tags: readonly string[]
  /** When callers stop joining it, on the monotonic clock. */
  readonly deadline: number
}

/** Runs one factory for a missing key: callers here share a flight, and processes a lease. */
export class Factories {
  private readonly flights = new Map<string, Flight>()

  constructor(
    private readonly items: Items,
    private readonly reader: Reader,
    private readonly writer: Writer,
  ) {}

  /** Only the factory's own fault rejects, or a value that cannot be serialized. */
  async run(order: Order, factory: Factory, timeout: number): Promise<Packed> {
    const earlier = this.flights.get(order.address.id)
    if (earlier && this.isJoinable(earlier)) {
      const { packed, isOutdated } = await earlier.result
      // An invalidation that this process did not hear may have come before this call.
      if (!isOutdated || this.isKnownOutdated(earlier)) return packed
    }
    const latest = this.flights.get(order.address.id)
    const flight =
      latest && this.isJoinable(latest) ? latest : this.start(order, factory, timeout, latest)
    return (await flight.result).packed
  }

  private isJoinable(flight: Flight): boolean {
    return performance.now() < flight.deadline && !this.isKnownOutdated(flight)
  }

  private isKnownOutdated({ position, tags }: Flight): boolean {
    return this.items.layers.invalidatedSince(position, tags) !== undefined
  }

  private start(order: Order, factory: Factory, timeout: number, earlier?: Flight): Flight {
    const { layers } = this.items
    const { address, given } = order
    const tags = this.items.tagsOf(address, given.tags ?? [], given.dependencies ?? [])
    // A flight that is hung or outdated holds the lease, and is not worth waiting for.
    const lease = earlier || !Lease.isOfferedBy(layers.base) ? undefined : this.leaseFor(order)
    const flight: Flight = {
      position: layers.position,
      tags: [...tags, factoryTag(address)],
      deadline: performance.now() + timeout,
      result: this.fly(order, factory, lease, timeout).finally(() => {
        if (this.flights.get(address.id) === flight) this.flights.delete(address.id)
      }),
    }
    this.flights.set(address.id, flight)
    return flight
  }

  private leaseFor({ address }: Order): Lease {
    return new Lease(this.items.layers.base, address.id)
  }

  private async fly(
    order: Order,
    factory: Factory,
    lease: Lease | undefined,
    timeout: number,
  ): Promise<Result> {
    const { items } = this
    const { address, packer } = order
    let arrived: Packed | undefined
    let over: number | null = null
    const hasArrived = async (): Promise<boolean> => {
      const { item, version } = await this.reader.find(address, 'get')
      over = version
      // One that cannot be read back has been reported, and is overwritten.
      arrived = item && (await isReadable(order, item.value.packed)) ? item.value.packed : undefined
      return arrived !== undefined
    }
    try {
      const waiting = lease?.awaitTurn(hasArrived, timeout, performance.now() + timeout)
      await (waiting ?? hasArrived()).catch(items.observer.failed)
      if (arrived) return { packed: arrived }

      const mark = await items.mark().catch(items.observer.failed)
      const stampAgain = await items.stampAround(order.given.dependencies)
      const packed = await packer.pack(address.key, await factory(address.key))
      if (!mark) return { packed }
      const stamps = await stampAgain()
      const terms = stamps && revise(PLAIN, order.given, stamps, items.now)
      if (!terms || terms.expiresAt <= items.now()) {
        items.observer.refused(address, terms ? 'expired' : 'dependency')
        return { packed }
      }
      const write = { packed, terms, mark, over, extraTags: [factoryTag(address)] }
      const commit = (): Promise<string | undefined> =>
        this.writer.commit(order, { ...write, over }, false).catch(items.observer.failed)
      let result = await commit()
      if (result === 'conflict') {
        // Either a newer value is there, which wins, or the dead one has since been cleared away.
        await hasArrived().catch(items.observer.failed)
        if (!arrived) result = await commit()
      }
      if (result === 'invalidated') items.observer.refused(address, 'dependency')
      return { packed: arrived ?? packed, isOutdated: result === 'invalidated' }
    } finally {
      lease?.release(false)
    }
  }
}

function isReadable({ address, packer }: Order, packed: Packed): Promise<boolean> {
  return packer.unpack(address.key, packed).then(
    () => true,
    () => false,
  )
}
