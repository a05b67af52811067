import type { IncomingMessage, ServerResponse } from 'node:http'
import { attempt, type MaybePromise } from '../maybe-promise.js'
import { invalid } from '../options/check.js'
import type { Mount } from '../policy/profiles.js'
import { ResponseControls } from './api/controls.js'
import { serveEarly } from './early/serve.js'
import { guard, report } from './faults.js'
import { type Decision, run } from './lifecycle.js'
import type { Framework } from './node/framework.js'
import { beforeHead } from './node/head.js'
import { keepTickShape } from './node/tick-shape.js'
import { openValve } from './node/valve.js'
import { CacheContext } from './request/context.js'
import { takeOverFrom } from './request/nesting.js'
import type { Identity } from './request/route-identity.js'
import type { CacheServices } from './services.js'

/** Registered, so that an adapter from one build finds the api of a cache from the other. */
export const ADAPTER_API: unique symbol = Symbol.for('http-output-cache.api')

const SAFE_METHODS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE'])

/** Takes a request into the lifecycle, and leaves its `outputCache` on the Node response. */
export type Entrance<Native> = (
  native: Native,
  req: IncomingMessage,
  res: ServerResponse,
) => MaybePromise<Decision>

/** An adapter's way into a cache. */
export class AdapterApi {
  constructor(readonly services: CacheServices) {
    keepTickShape()
  }

  /** Checks the options of one `cached()`, and throws where they are bad. */
  mount<Native>(framework: Framework<Native>, options: unknown): Entrance<Native> {
    const { services } = this
    const mount = services.settings.profiles.mount(options)
    services.invalidation.pathTags.learn(mount.vary)
    const identify = services.identities.of(mount)
    let label: string | number | undefined
    return (native, req, res) => {
      try {
        let isThrowaway = false
        if (label === undefined) {
          const { server } = ((req.httpVersionMajor < 2 && req.socket) || {}) as { server?: object }
          ;({ label, isThrowaway } = identify({ url: framework.originalUrl(native), server }))
        }
        const identity = { label, isThrowaway }
        return this.enter(mount, identity, framework as Framework<unknown>, native, req, res)
      } catch (error) {
        report(services, error)
        return 'pass'
      }
    }
  }

  /** Answers a request before the framework, if it can. Never throws or rejects. */
  serveEarly(
    framework: Framework<IncomingMessage>,
    req: IncomingMessage,
    res: ServerResponse,
  ): MaybePromise<boolean> {
    const { services } = this
    if (!services.settings.profiles.hasEarly) return false
    return attempt(
      () => serveEarly(services, framework as Framework<unknown>, req, res),
      (error) => {
        report(services, error)
        return res.headersSent
      },
    )
  }

  private enter(
    mount: Mount,
    { label, isThrowaway }: Identity,
    framework: Framework<unknown>,
    native: unknown,
    req: IncomingMessage,
    res: ServerResponse & { outputCache?: ResponseControls },
  ): MaybePromise<Decision> {
    const { services } = this
    const outer = res.outputCache?.context
    const controls =
      outer?.services === services
        ? (res.outputCache as ResponseControls)
        : new ResponseControls(services.layers.position)
    res.outputCache = controls
    if (outer) takeOverFrom(outer)

    const policy = mount.policy(outer?.services === services ? outer.policy : undefined, label)
    const context = new CacheContext(services, policy, framework, native, req, res, controls)
    controls.context = context
    if (!services.settings.enabled || res.headersSent) {
      openValve(context)
      return 'pass'
    }
    if (policy.duration === undefined && isUnsafe(context) && !controls.invalidates) {
      controls.invalidates = true
      beforeHead(context.res, () =>
        guard(services, () => services.invalidation.afterUnsafeMethod(context)),
      )
    }
    return run(context, isThrowaway)
  }
}

function isUnsafe({ method, policy, services }: CacheContext): boolean {
  return (
    !SAFE_METHODS.has(method) &&
    policy.enabled &&
    !policy.methods.includes(method) &&
    !services.closed
  )
}

export function adapterApiOf(cache: unknown): AdapterApi {
  const api = (cache as { [ADAPTER_API]?: AdapterApi } | undefined)?.[ADAPTER_API]
  return api ?? invalid('cache', cache, 'the result of createOutputCache()')
}
