import { andThen, attempt, type MaybePromise } from '../maybe-promise.js'
import { conflict, invalid } from '../options/check.js'
import type { Mount } from '../policy/profiles.js'
import { ResponseControls } from './api/controls.js'
import type { Exchange } from './exchange.js'
import { guard, report } from './faults.js'
import { pass, passSilently, UNTOUCHED } from './forward/pass.js'
import { type Decision, run } from './lifecycle.js'
import { CacheContext } from './request/context.js'
import type { Identity } from './request/route-identity.js'
import type { CacheServices } from './services.js'

/** Registered, so that an adapter from one build finds the API of a cache from the other. */
export const ADAPTER_API: unique symbol = Symbol.for('http-output-cache.api')

const SAFE_METHODS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE'])

/**
 * Takes a request into the lifecycle, and gives it its `outputCache`. Never throws or rejects. With
 * `fault`, which is reported, the request goes around the cache.
 */
export type Entrance = (exchange: Exchange, fault?: Error) => MaybePromise<Decision>

/** An adapter's way into a cache. */
export class AdapterApi {
  constructor(readonly services: CacheServices) {}

  /**
   * Checks the options of one `cached()`, and throws where they are bad. `scopes` are those of the
   * plugins or the controller around the route, from the outermost, which it builds on.
   */
  mount(options: unknown, scopes: readonly unknown[] = []): Entrance {
    const { services } = this
    const mount = [...scopes, options].map((each) => this.mountOne(each)).reduce(within)
    services.edge?.resume(mount.alone)
    const identify = services.identities.of(mount)
    const recover = (error: unknown): Decision => {
      report(services, error)
      return UNTOUCHED
    }
    return (exchange, fault) =>
      attempt(() => this.enter(mount, identify(exchange), exchange, fault), recover)
  }

  /** Throws where options are bad, or cannot stand for many routes. */
  checkScope(options: unknown): void {
    if (this.mountOne(options).id !== undefined)
      conflict('id', 'names one route, and so cannot be given for a plugin or a controller')
  }

  private mountOne(options: unknown): Mount {
    const mount = this.services.settings.profiles.mount(options)
    this.services.invalidation.pathTags.learn(mount.vary)
    return mount
  }

  private enter(
    mount: Mount,
    identity: Identity,
    exchange: Exchange,
    fault: Error | undefined,
  ): MaybePromise<Decision> {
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
    if (fault) return pass(context, report(services, fault))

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

/** `inner`, as if each request had passed `scope` first. */
function within(scope: Mount, inner: Mount): Mount {
  return {
    ...inner,
    alone: { ...scope.alone, ...inner.alone },
    policy: (outer, label) => inner.policy(scope.policy(outer, label), label),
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
