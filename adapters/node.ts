import type { IncomingMessage, ServerResponse } from 'node:http'
import type { OutputCache } from '../src/cache.js'
import { andThen, attempt } from '../src/maybe-promise.js'
import { callback } from '../src/options/check.js'
import { adapterApiOf, type Entrance } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import { serveEarly } from '../src/output/node/early.js'
import { type Framework, NodeExchange } from '../src/output/node/exchange.js'
import { carryOut, send } from '../src/output/node/send.js'
import type { RouteOptions } from '../src/policy/options.js'
import { watchErrors } from './express/errors.js'

/** Options, the name of a profile, or `false` to opt out. */
export type NodeRouteOptions<Profile extends string = string> =
  RouteOptions<IncomingMessage, Profile> | Profile | false

/**
 * The response that a listener behind `nodeCache` gets, with the per-response calls in
 * `outputCache`.
 */
export type CachedResponse = ServerResponse & { outputCache: ResponseCache }

/** A request listener of `node:http`, such as an Express app or Koa's `app.callback()`. */
export type Listener<Res = ServerResponse> = (req: IncomingMessage, res: Res) => unknown

type Extended = IncomingMessage & {
  user?: unknown
  auth?: unknown
  body?: unknown
  originalUrl?: string
}

const node: Framework<Extended> = {
  isBlindToProxies: true,
  scheme: (req) => ((req.socket as { encrypted?: boolean }).encrypted ? 'https' : 'http'),
  host: (req) => (req.headers[':authority'] as string | undefined) ?? req.headers.host ?? '',
  // Express and Connect take the path of a mount off `url`.
  url: (req) => req.originalUrl ?? (req.url as string),
  routedUrl: (req) => req.url as string,
  user: (req) => req.user || req.auth,
  parsedBody: (req) => req.body,
  route: () => undefined,
}

/**
 * Serves the pages of `early: true` routes before `app` runs. No middleware runs for those hits.
 *
 * @example
 * app.get('/', cached({ duration: 60, early: true }), handler)
 * createServer(nodeCache(cache, app)).listen(3000)
 */
export function nodeCache(cache: OutputCache<never>, app: Listener): Listener
/**
 * Caches what any request listener sends. Throws where the options are bad.
 *
 * @example
 * const listener = nodeCache(cache, (_req, res) => res.end('Hello'), { duration: 60 })
 * createServer(listener).listen(3000)
 */
export function nodeCache<Profile extends string = string>(
  cache: OutputCache<Profile>,
  listener: Listener<CachedResponse>,
  options: NodeRouteOptions<NoInfer<Profile>>,
): Listener
export function nodeCache(cache: unknown, listener: unknown, options?: unknown): Listener {
  const api = adapterApiOf(cache)
  const app = callback<Listener>()(listener, 'listener')
  const onward = options === undefined ? app : cachedListener(api.mount(options), app)
  const { services } = api
  return function outputCache(req, res) {
    if (!services.settings.profiles.hasEarly) return onward(req, res)
    const served = serveEarly(services, new NodeExchange(node, req, req, res))
    return andThen(served, (isServed) => (isServed ? undefined : onward(req, res)))
  }
}

function cachedListener(enter: Entrance, app: Listener): Listener {
  const framework = { ...node, watchErrors: () => watchErrors(app) }
  return (req, res) =>
    andThen(enter(new NodeExchange(framework, req, req, res)), (decision) => {
      if (decision.kind !== 'render') return carryOut(decision, res, () => app(req, res))
      // No framework stands behind a bare listener, so the cache has to hear of a throw from here.
      return attempt(
        () => app(req, res),
        (error) => {
          const standIn = decision.onUncaught(error)
          if (standIn) send(standIn, res)
          else res.destroy()
        },
      )
    })
}
