import { performance } from 'node:perf_hooks'
import type { LeaseState } from '../store.js'
import type { CallOrder } from './connection/call-order.js'
import { ignore } from './connection/faults.js'
import { keyDigest } from './names.js'
import type { Registry } from './registry/registry.js'

/** Past this many, an abandoned lease is left to expire. */
const MAX_ABANDONED = 1000
/** Milliseconds for which a release may prove to have gone to a master that was being replaced. */
const DOUBT = 3000

/**
 * Takes and releases leases. A call that fails may leave one in Redis that nobody will release, and
 * requests for its key would wait until it expires. It is released once Redis is back.
 */
export class Leases {
  private readonly abandoned: [key: string, holder: string][] = []
  /** The latest releases, where `doubtsReleases`. */
  private readonly recent: { key: string; holder: string; madeAt: number }[] = []

  constructor(
    private readonly registry: Registry,
    private readonly order: CallOrder,
    /** Whether a master goes on answering after it has been replaced. */
    private readonly doubtsReleases: boolean,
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
    return this.sendRelease(key, holder, waiver).then(
      () => this.remember(key, holder),
      (error) => this.abandon(key, holder, error),
    )
  }

  releaseAbandoned(): void {
    this.forgetOld()
    const doubted = this.recent.splice(0).map(({ key, holder }) => [key, holder] as const)
    for (const [key, holder] of [...this.abandoned.splice(0), ...doubted]) {
      this.sendRelease(key, holder, 0)
        .catch((error) => this.abandon(key, holder, error))
        .catch(ignore)
    }
  }

  private sendRelease(key: string, holder: string, waiver: number): Promise<void> {
    return this.order.after(key, async () => {
      await this.registry.run('release', [keyDigest(key), holder, Math.ceil(waiver)])
    })
  }

  private remember(key: string, holder: string): void {
    if (!this.doubtsReleases) return
    this.forgetOld()
    if (this.recent.length < MAX_ABANDONED)
      this.recent.push({ key, holder, madeAt: performance.now() })
  }

  private forgetOld(): void {
    const oldest = performance.now() - DOUBT
    while (this.recent[0] && this.recent[0].madeAt < oldest) this.recent.shift()
  }

  private abandon(key: string, holder: string, error: unknown): never {
    if (this.abandoned.length < MAX_ABANDONED) this.abandoned.push([key, holder])
    throw error
  }
}
