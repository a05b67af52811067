import { type Flight, SingleFlight } from '../../store/single-flight.js'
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

interface Outcome {
  /** Settled. */
  readonly result: Promise<Result>
  /** Whether this process has heard of an invalidation since the factory began. */
  isKnownOutdated(): boolean
}

/** Runs one factory for a missing key, however many callers and processes ask. */
export class Factories {
  private readonly flights: SingleFlight<Outcome>

  constructor(
    private readonly items: Items,
    private readonly reader: Reader,
    private readonly writer: Writer,
  ) {
    this.flights = new SingleFlight(items.layers.base)
  }

  /** Only the factory's own fault rejects, or a value that cannot be serialized. */
  async run(order: Order, factory: Factory, timeout: number): Promise<Packed> {
    for (const isLastTry of [false, true]) {
      const flight = this.flights.find(order.address.id)
      if (!flight) break
      const outcome = await flight.wait(Number.POSITIVE_INFINITY)
      if (!outcome) continue
      const { packed, isOutdated } = await outcome.result
      // An invalidation that this process did not hear may have come before this call.
      if (isLastTry || !isOutdated || outcome.isKnownOutdated()) return packed
    }
    return (await this.lead(order, factory, timeout)).packed
  }

  private lead(order: Order, factory: Factory, timeout: number): Promise<Result> {
    const { layers } = this.items
    const { position } = layers
    const { address, given } = order
    const tags = this.items.tagsOf(address, given.tags ?? [], given.dependencies ?? [])
    const isKnownOutdated = (): boolean =>
      layers.invalidatedSince(position, [...tags, factoryTag(address)]) !== undefined
    const deadline = performance.now() + timeout
    // A flight that is hung or outdated holds the lease, and is not worth waiting for.
    const takesLease = !this.flights.has(address.id)
    const flight = this.flights.start(
      address.id,
      () => performance.now() >= deadline || isKnownOutdated(),
    )
    const result = this.compute(order, factory, takesLease ? flight : undefined, timeout)
    return result.finally(() => void flight.end({ result, isKnownOutdated }))
  }

  private async compute(
    order: Order,
    factory: Factory,
    leased: Flight<Outcome> | undefined,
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
    await (leased?.awaitTurn(hasArrived, timeout) ?? hasArrived()).catch(items.observer.failed)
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
  }
}

function isReadable({ address, packer }: Order, packed: Packed): Promise<boolean> {
  return packer.unpack(address.key, packed).then(
    () => true,
    () => false,
  )
}
