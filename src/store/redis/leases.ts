import type { LeaseState } from '../store.js'
import type { CallOrder } from './connection/call-order.js'
import { ignore } from './connection/faults.js'
import { keyDigest } from './names.js'
import type { Registry } from './registry/registry.js'

/** Past this many, an abandoned lease is left to expire. */
const MAX_ABANDONED = 1000

/**
 * Takes and releases leases. A call that fails may leave one in Redis that nobody will release, and
 * requests for its key would wait until it expires. It is released once Redis is back.
 */
export class Leases {
  private readonly abandoned: [key: string, holder: string][] = []

  constructor(
    private readonly registry: Registry,
    private readonly order: CallOrder,
  ) {}

  take(key: string, holder: string, duration: number): Promise<LeaseState> {
    return this.order.after(key, async () => {
      const [state] = await this.registry
        .run('lease', [keyDigest(key), holder, Math.ceil(duration)])
        .catch((error) => this.abandon(key, holder, error))
      return String(state) as LeaseState
    })
  }

  release(key: string, holder: string, waiver: number): Promise<void> {
    return this.sendRelease(key, holder, waiver).catch((error) => this.abandon(key, holder, error))
  }

  releaseAbandoned(): void {
    for (const [key, holder] of this.abandoned.splice(0)) this.release(key, holder, 0).catch(ignore)
  }

  private sendRelease(key: string, holder: string, waiver: number): Promise<void> {
    return this.order.after(key, async () => {
      await this.registry.run('release', [keyDigest(key), holder, Math.ceil(waiver)])
    })
  }

  private abandon(key: string, holder: string, error: unknown): never {
    if (this.abandoned.length < MAX_ABANDONED) this.abandoned.push([key, holder])
    throw error
  }
}
