import type { IncomingMessage, ServerResponse } from 'node:http'
import type { OutputCache } from '../src/cache.js'
import { andThen, attempt } from '../src/maybe-promise.js'
import { callback } from '../src/options/check.js'
import { adapterApiOf } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import type { Decision } from '../src/output/lifecycle.js'
import type { Framework } from '../src/output/node/framework.js'
import type { RouteOptions } from '../src/policy/options.js'
import { watchErrors } from './express/errors.js'
import { take } from './step.js'

/** Options, the name of a profile, or `false` to opt out. */
export type NodeRouteOptions<Profile extends string = string> =
  RouteOptions<IncomingMessage, Profile> | Profile | false

export type CachedResponse = ServerResponse & { outputCache: ResponseCache }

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
  originalUrl: (req) => req.originalUrl ?? (req.url as string),
  routedUrl: (req) => req.url as string,
  user: (req) => req.user || req.auth,
  parsedBody: (req) => req.body,
  route: () => undefined,
}

/** Serves the pages of `early: true` routes before `app` runs. No middleware runs for those hits. */
export function nodeCache(cache: OutputCache<never>, app: Listener): Listener
/** Caches what any request listener sends. */
export function nodeCache<Profile extends string = string>(
  cache: OutputCache<Profile>,
  listener: Listener<CachedResponse>,
  options: NodeRouteOptions<NoInfer<Profile>>,
): Listener
export function nodeCache(cache: unknown, listener: unknown, options?: unknown): Listener {
  const api = adapterApiOf(cache)
  const app = callback<Listener>()(listener, 'listener')
  const enter =
    options === undefined
      ? undefined
      : api.mount({ ...node, watchErrors: () => watchErrors(app) }, options)
  const onward: Listener = enter
    ? (req, res) =>
        andThen(enter(req, req, res), (decision) =>
          take(decision, res, () => call(app, req, res, decision)),
        )
    : app
  return function outputCache(req, res) {
    const served = api.serveEarly(node, req, res)
    return served === true
      ? undefined
      : andThen(served, (isServed) => (isServed ? undefined : onward(req, res)))
  }
}

/** No framework stands behind a bare listener, so the cache has to hear of a throw from here. */
function call(
  app: Listener,
  req: IncomingMessage,
  res: ServerResponse,
  decision: Decision,
): unknown {
  if (typeof decision === 'string' || decision.kind !== 'render') return app(req, res)
  return attempt(
    () => app(req, res),
    (error) => {
      if (!decision.crashed(error)) throw error
    },
  )
}
