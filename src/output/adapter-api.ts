import type { IncomingMessage, ServerResponse } from 'node:http'
import { attempt, type MaybePromise } from '../maybe-promise.js'
import { invalid } from '../options/check.js'
import type { Mount } from '../policy/profiles.js'
import { Controls } from './api/controls.js'
import { serveEarly } from './early/serve.js'
import { guard, report } from './faults.js'
import { run, type Step } from './lifecycle.js'
import type { Framework } from './node/framework.js'
import { beforeHead } from './node/head.js'
import { keepTickShape } from './node/tick-shape.js'
import { openValve } from './node/valve.js'
import { Visit } from './request/context.js'
import { takeOverFrom } from './request/nesting.js'
import type { Identity } from './request/route-identity.js'
import type { Engine } from './services.js'

/** Registered, so that an adapter from one build finds the gateway of a cache from the other. */
export const GATEWAY: unique symbol = Symbol.for('http-output-cache.gateway')

const SAFE_METHODS: ReadonlySet<string> = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE'])

/** Takes a request into the lifecycle, and leaves its `outputCache` on the Node response. */
export type Entrance<Native> = (
  native: Native,
  req: IncomingMessage,
  res: ServerResponse,
) => MaybePromise<Step>

/** An adapter's way into a cache. */
export class Gateway {
  constructor(readonly engine: Engine) {
    keepTickShape()
  }

  /** Checks the options of one `cached()`, and throws where they are bad. */
  mount<Native>(framework: Framework<Native>, options: unknown): Entrance<Native> {
    const { engine } = this
    const mount = engine.settings.profiles.mount(options)
    engine.invalidation.pathTags.learn(mount.vary)
    const identify = engine.identities.of(mount)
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
        report(engine, error)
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
    const { engine } = this
    if (!engine.settings.profiles.hasEarly) return false
    return attempt(
      () => serveEarly(engine, framework as Framework<unknown>, req, res),
      (error) => {
        report(engine, error)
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
    res: ServerResponse & { outputCache?: Controls },
  ): MaybePromise<Step> {
    const { engine } = this
    const outer = res.outputCache?.visit
    const controls =
      outer?.engine === engine
        ? (res.outputCache as Controls)
        : new Controls(engine.layers.position)
    res.outputCache = controls
    if (outer) takeOverFrom(outer)

    const policy = mount.policy(outer?.engine === engine ? outer.policy : undefined, label)
    const visit = new Visit(engine, policy, framework, native, req, res, controls)
    controls.visit = visit
    if (!engine.settings.enabled || res.headersSent) {
      openValve(visit)
      return 'pass'
    }
    if (policy.duration === undefined && isUnsafe(visit) && !controls.invalidates) {
      controls.invalidates = true
      beforeHead(visit.res, () => guard(engine, () => engine.invalidation.afterUnsafeMethod(visit)))
    }
    return run(visit, isThrowaway)
  }
}

function isUnsafe({ method, policy, engine }: Visit): boolean {
  return (
    !SAFE_METHODS.has(method) &&
    policy.enabled &&
    !policy.methods.includes(method) &&
    !engine.closed
  )
}

export function gatewayOf(cache: unknown): Gateway {
  const gateway = (cache as { [GATEWAY]?: Gateway } | undefined)?.[GATEWAY]
  return gateway ?? invalid('cache', cache, 'the result of createOutputCache()')
}
