import { andThen, attempt, type MaybePromise } from '../maybe-promise.js'
import { invalid } from '../options/check.js'
import type { Mount } from '../policy/profiles.js'
import { ResponseControls } from './api/controls.js'
import type { Exchange } from './exchange.js'
import { guard, report } from './faults.js'
import { passSilently, UNTOUCHED } from './forward/pass.js'
import { type Decision, run } from './lifecycle.js'
import { CacheContext } from './request/context.js'
import type { Identity } from './request/route-identity.js'
import type { CacheServices } from './services.js'

/** Registered, so that an adapter from one build finds the API of a cache from the other. */
export const ADAPTER_API: unique symbol = Symbol.for('http-output-cache.api')

const SAFE_METHODS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE'])

/** Takes a request into the lifecycle, and gives it its `outputCache`. Never throws or rejects. */
export type Entrance = (exchange: Exchange) => MaybePromise<Decision>

/** An adapter's way into a cache. */
export class AdapterApi {
  constructor(readonly services: CacheServices) {}

  /** Checks the options of one `cached()`, and throws where they are bad. */
  mount(options: unknown): Entrance {
    const { services } = this
    const mount = services.settings.profiles.mount(options)
    services.invalidation.pathTags.learn(mount.vary)
    services.edge?.resume(mount.alone)
    const identify = services.identities.of(mount)
    const recover = (error: unknown): Decision => {
      report(services, error)
      return UNTOUCHED
    }
    return (exchange) => attempt(() => this.enter(mount, identify(exchange), exchange), recover)
  }

  private enter(mount: Mount, identity: Identity, exchange: Exchange): MaybePromise<Decision> {
    const { services } = this
    // An outer `cached()` hands the response over. If it is of this cache, its policy and calls carry on.
    const present = exchange.holder.outputCache as ResponseControls | undefined
    const outer = present?.context.services === services ? present : undefined
    present?.handOver()
    const policy = mount.policy(outer?.context.policy, identity.label)
    const { loadedAt } = exchange
    const controls =
      outer ??
      new ResponseControls(loadedAt?.position ?? services.layers.position, loadedAt?.arrivedAt)
    const context = new CacheContext(services, policy, exchange, controls)
    controls.context = context
    exchange.holder.outputCache = controls
    if (!services.settings.enabled || exchange.head.headersSent) return passSilently(context)

    if (policy.duration === undefined && isUnsafe(context) && !controls.hasInvalidationHook) {
      controls.hasInvalidationHook = true
      exchange.beforeHead(() =>
        guard(services, () => services.invalidation.afterUnsafeMethod(exchange.head, context)),
      )
    }
    return andThen(run(context, identity.isThrowaway), (decision) => {
      controls.decision = decision
      return decision
    })
  }
}

function isUnsafe({ method, policy, services }: CacheContext): boolean {
  const isCached = policy.methods.includes(method)
  return !SAFE_METHODS.has(method) && policy.enabled && !isCached && !services.closed
}

export function adapterApiOf(cache: unknown): AdapterApi {
  const api = (cache as { [ADAPTER_API]?: AdapterApi } | undefined)?.[ADAPTER_API]
  return api ?? invalid('cache', cache, 'the result of createOutputCache()')
}
