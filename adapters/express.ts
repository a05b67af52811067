import type { NextFunction, Request, Response } from 'express'
import type { OutputCache } from '../src/cache.js'
import { andThen, isPromise } from '../src/maybe-promise.js'
import { adapterApiOf } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import { carryOut } from '../src/output/node/send.js'
import type { RouteOptions } from '../src/policy/options.js'
import { checkCall, type RouteDecorator, routeDecorator } from './decorator.js'
import { enterWith } from './express/lookup.js'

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
   * ```ts
   * class Reports {
   *   @cached.route({ duration: '1h' })
   *   monthly(_req: express.Request, res: express.Response) {
   *     res.send('Monthly report')
   *   }
   * }
   * ```
   */
  route(options?: ExpressRouteOptions<Profile>): RouteDecorator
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

  function cached(options?: ExpressRouteOptions<Profile>): ExpressMiddleware {
    const enter = api.mount(options)
    return function outputCache(req, res, next) {
      const decision = enterWith(enter, req as Request, res)
      if (isPromise(decision)) decision.then((settled) => carryOut(settled, res, next)).catch(next)
      else carryOut(decision, res, next)
    }
  }

  function route(options?: ExpressRouteOptions<Profile>): RouteDecorator {
    const enter = api.mount(options)
    return routeDecorator(
      (method) =>
        function cachedMethod(this: unknown, req: Request, res: Response, ...rest: unknown[]) {
          checkCall(method, "Express's (req, res)", req, res)
          const result = andThen(enterWith(enter, req, res), (decision) =>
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
