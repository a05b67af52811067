import type { NextFunction, Request, Response } from 'express'
import type { OutputCache } from '../src/cache.js'
import { andThen, isPromise, type MaybePromise } from '../src/maybe-promise.js'
import { adapterApiOf } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import type { Decision } from '../src/output/lifecycle.js'
import { type Framework, NodeExchange } from '../src/output/node/exchange.js'
import { carryOut } from '../src/output/node/send.js'
import type { RouteOptions } from '../src/policy/options.js'
import { checkCall, type RouteDecorator, routeDecorator } from './decorator.js'
import { watchErrors } from './express/errors.js'
import { routePattern } from './express/route-pattern.js'
import { shareShapes } from './express/shared-shapes.js'

declare global {
  namespace Express {
    interface Response {
      /** This response's cache policy. Present once any `cached()` has run. */
      outputCache: ResponseCache
    }
  }
}

declare module '../src/policy/callbacks.js' {
  interface NativeRequests {
    /** Express's `req`. */
    express: Request
  }
}

/** Options, the name of a profile, or `false` to opt out. */
export type ExpressRouteOptions<Profile extends string = string> =
  RouteOptions<Request, Profile> | Profile | false

/** Generic, so that the handlers after it keep the parameter types of their route. */
export type ExpressMiddleware = <Params>(
  req: Request<Params>,
  res: Response,
  next: NextFunction,
) => void

/** What `expressCache` returns. */
export interface ExpressCached<Profile extends string = string> {
  /**
   * Makes middleware that caches what comes after it. Throws where the options are bad.
   *
   * @example
   * app.use('/news', cached({ duration: 60 })) // everything below a path
   * app.get('/news/live', cached(false), handler) // an exception
   * app.get('/product', cached('product'), handler) // a profile
   */
  (options?: ExpressRouteOptions<Profile>): ExpressMiddleware
  /**
   * Makes a decorator that caches a method whose arguments start with `req, res`.
   *
   * @example
   * class Reports {
   *   @cached.route({ duration: '1h' })
   *   monthly(_req: express.Request, res: express.Response) {
   *     res.send('Monthly report')
   *   }
   * }
   */
  route(options?: ExpressRouteOptions<Profile>): RouteDecorator
}

const express: Framework<Request> = {
  scheme: (req) => req.protocol,
  // Express 4's `req.host` has no port.
  host(req) {
    const forwarded = req.headers['x-forwarded-host'] as string | undefined
    const isTrusted = forwarded && req.app.get('trust proxy fn')(req.socket.remoteAddress, 0)
    return isTrusted
      ? (forwarded.split(',')[0] as string).trim()
      : (req.headers.host ?? (req.headers[':authority'] as string | undefined) ?? '')
  },
  url: (req) => req.originalUrl,
  routedUrl: (req) => req.baseUrl + req.url,
  user: (req) => (req as { user?: unknown }).user || (req as { auth?: unknown }).auth,
  parsedBody: (req) => req.body,
  watchErrors: (req) => watchErrors(req.app),
  route: routePattern,
}

/**
 * Gives `cached()` for an Express app. Handlers find the per-response calls in `res.outputCache`.
 *
 * @example
 * const cached = expressCache(createOutputCache())
 * app.get('/news', cached({ duration: 60 }), (_req, res) => res.send('Today'))
 */
export function expressCache<Profile extends string = string>(
  cache: OutputCache<Profile>,
): ExpressCached<Profile> {
  const api = adapterApiOf(cache)

  function entrance(options: unknown): (req: Request, res: Response) => MaybePromise<Decision> {
    const enter = api.mount(options)
    return (req, res) => {
      if (res.outputCache === undefined) shareShapes(req, res)
      return enter(new NodeExchange(express, req, req, res))
    }
  }

  function cached(options?: ExpressRouteOptions<Profile>): ExpressMiddleware {
    const enter = entrance(options)
    return function outputCache(req, res, next) {
      const decision = enter(req as Request, res)
      if (isPromise(decision)) decision.then((settled) => carryOut(settled, res, next)).catch(next)
      else carryOut(decision, res, next)
    }
  }

  function route(options?: ExpressRouteOptions<Profile>): RouteDecorator {
    const enter = entrance(options)
    return routeDecorator(
      (method) =>
        function cachedMethod(this: unknown, req: Request, res: Response, ...rest: unknown[]) {
          checkCall(method, "Express's (req, res)", req, res)
          const result = andThen(enter(req, res), (decision) =>
            carryOut(decision, res, () => method.call(this, req, res, ...rest)),
          )
          const [next] = rest
          // Express 4 ignores a rejection, and a method that waited for the cache throws as one.
          return isPromise(result) && typeof next === 'function'
            ? result.then(undefined, next as NextFunction)
            : result
        },
    )
  }

  return Object.assign(cached, { route })
}
