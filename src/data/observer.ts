import { fault } from '../errors.js'
import { Emitter } from '../observe/emitter.js'
import type { LayerStats } from '../store/layer.js'
import type { Address } from './item/address.js'
import type { DataCacheEvents, DataCacheStats } from './types.js'

/** Counts what a data cache does, and tells its listeners. */
export class DataObserver extends Emitter<DataCacheEvents> {
  private readonly counts = { hits: 0, misses: 0, stores: 0, removals: 0 }

  constructor() {
    super(['hit', 'miss', 'store', 'refuse', 'remove', 'clear', 'error'])
  }

  read({ key, region }: Address, isHit: boolean): void {
    this.counts[isHit ? 'hits' : 'misses']++
    const name = isHit ? 'hit' : 'miss'
    if (this.wants(name)) this.emit(name, { key, region })
  }

  stored({ key, region }: Address, version: number, bytes: number): void {
    this.counts.stores++
    this.emit('store', { key, region, version, bytes })
  }

  refused({ key, region }: Address, reason: DataCacheEvents['refuse']['reason']): void {
    this.emit('refuse', { key, region, reason })
  }

  removed({ key, region }: Address): void {
    this.counts.removals++
    this.emit('remove', { key, region })
  }

  /** For a fault that the caller is spared. A store that is down has said so once already. */
  readonly failed = (cause: unknown): undefined => {
    const error = fault('ERR_OUTPUT_CACHE_STORE', 'The data cache', cause)
    if (error.code !== 'ERR_OUTPUT_CACHE_UNAVAILABLE') this.report(error)
  }

  stats(layers: LayerStats[]): DataCacheStats {
    return { ...this.counts, errors: this.errors, layers }
  }
}
