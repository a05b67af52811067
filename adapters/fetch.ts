import type { OutputCache } from '../src/cache.js'
import { OutputCacheError } from '../src/errors.js'
import { callback } from '../src/options/check.js'
import { adapterApiOf } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import { cachedHandler, controlsOf, type Handler } from '../src/output/fetch/handler.js'
import type { RouteOptions } from '../src/policy/options.js'

declare module '../src/policy/callbacks.js' {
  interface NativeRequests {
    /** The `Request` of a Fetch handler. */
    fetch: Request
  }
}

/** Options, the name of a profile, or `false` to opt out. */
export type FetchRouteOptions<Profile extends string = string, Req extends Request = Request> =
  RouteOptions<Req, Profile> | Profile | false

/**
 * Caches what a handler returns. Arguments after the request are passed on to it.
 *
 * @example
 * export const GET = fetchCache(cache, () => new Response('Today'), { duration: 60 })
 */
export function fetchCache<
  Profile extends string = string,
  Req extends Request = Request,
  Rest extends unknown[] = [],
>(
  cache: OutputCache<Profile>,
  handler: (request: Req, ...rest: Rest) => Response | Promise<Response>,
  options?: FetchRouteOptions<NoInfer<Profile>, NoInfer<Req>>,
): (request: Req, ...rest: Rest) => Promise<Response>
export function fetchCache(cache: unknown, handler: unknown, options?: unknown): Handler {
  return cachedHandler(adapterApiOf(cache), callback<Handler>()(handler, 'handler'), options)
}

/**
 * The cache policy of the response to `request`, which a handler behind `fetchCache` was given.
 * Throws for any other `Request`, a copy included.
 *
 * @example
 * function show(request: Request) {
 *   outputCacheOf(request).tag('news')
 *   return new Response('Today')
 * }
 * export const GET = fetchCache(cache, show, { duration: 60 })
 */
export function outputCacheOf(request: Request): ResponseCache {
  const controls = controlsOf(request)
  if (controls) return controls as ResponseCache
  throw new OutputCacheError(
    'ERR_OUTPUT_CACHE_CONFLICT',
    'outputCacheOf() takes the Request that fetchCache() gave its handler, and not a copy. ' +
      'No fetchCache() has seen this one.',
  )
}
