import type {
  FastifyInstance,
  FastifyPluginAsync,
  FastifyRequest,
  RouteOptions as Route,
  RouteHandlerMethod,
} from 'fastify'
import plugin from 'fastify-plugin'
import type { OutputCache } from '../src/cache.js'
import { isPromise } from '../src/maybe-promise.js'
import { type AdapterApi, adapterApiOf, type Entrance } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import type { PolicyOptions, RouteOptions } from '../src/policy/options.js'
import { answer, enterWith } from './fastify/lookup.js'
import type { ProfileOf } from './profile-names.js'

/**
 * Tells the compiler of the app's cache, so that it checks the profile names of routes.
 *
 * @example
 * declare module 'http-output-cache/fastify' {
 *   interface Register {
 *     cache: typeof cache
 *   }
 * }
 */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface Register {}

/** Options, the name of a profile, or `false` to opt out. */
export type FastifyRouteOptions<Profile extends string = ProfileOf<Register>> =
  // Without `object`, Fastify's intersection of configs would take any string for options.
  (RouteOptions<FastifyRequest, Profile> & object) | Profile | false

/** The options of `fastifyCache`. */
export interface FastifyCacheOptions<Profile extends string = ProfileOf<Register>> {
  /** The result of `createOutputCache()`. The plugin does not close it. */
  cache: OutputCache<Profile>
  /** Covers every route in scope, and a route's own options build on it. Default: none. */
  policy?: PolicyOptions<FastifyRequest, Profile> | Profile | false | undefined
}

declare module 'fastify' {
  interface FastifyReply {
    /** This response's cache policy. Present from the handler on, in a route that the plugin covers. */
    outputCache: ResponseCache
  }
  interface FastifyContextConfig {
    /** Caches the route: options, the name of a profile, or `false` to opt out. */
    outputCache?: FastifyRouteOptions | undefined
  }
}

declare module '../src/policy/callbacks.js' {
  interface NativeRequests {
    /** Fastify's `request`. */
    fastify: FastifyRequest
  }
}

/** One registration of the plugin. */
interface Scope {
  readonly api: AdapterApi
  /** Its `policy`, after those of the registrations around it that have the same cache. */
  readonly policies: readonly unknown[]
}

/** Registered, so that both builds of the package know them. */
const SCOPE: unique symbol = Symbol.for('http-output-cache.fastify.scope')
const SEEN: unique symbol = Symbol.for('http-output-cache.fastify.seen')

type Scoped = FastifyInstance & { [SCOPE]?: Scope }

async function register(app: Scoped, { cache, policy }: FastifyCacheOptions): Promise<void> {
  const api = adapterApiOf(cache)
  const outer = app[SCOPE]
  const policies = outer?.api === api ? [...outer.policies] : []
  if (policy !== undefined) {
    api.checkScope(policy)
    policies.push(policy)
  }
  const scope: Scope = { api, policies }
  app[SCOPE] = scope
  if (!app.hasReplyDecorator('outputCache')) app.decorateReply('outputCache')
  if (!outer && app.printRoutes().includes('/')) warnOfEarlierRoutes(app)

  let lastGet: { name: string; own: unknown; enter: Entrance } | undefined
  app.addHook('onRoute', function cover(this: Scoped, route) {
    const own = route.config?.outputCache
    const layers = own === undefined ? policies : [...policies, own]
    const { websocket } = route as { websocket?: boolean }
    // The innermost registration takes the route. A WebSocket's handler is given no reply.
    if (this[SCOPE] !== scope || layers.length === 0 || websocket) return
    const name = nameOf(route)
    // Fastify declares a HEAD route right after each GET route, and both have the same pages.
    const twin = route.method === 'HEAD' && lastGet?.name === name && lastGet.own === own && lastGet
    const enter = twin ? twin.enter : api.mount(layers.at(-1), layers.slice(0, -1))
    if ([route.method].flat().includes('GET')) lastGet = { name, own, enter }
    route.config = Object.assign({ [SEEN]: true }, route.config)
    route.handler = cachedHandler(enter, route.handler)
  })
}

function nameOf({ url, constraints = {} }: Route): string {
  return `${url.replace(/\/$/, '')} ${Object.entries(constraints)}`
}

/** The handler is the one place that comes after every `preHandler`, whenever that was added. */
function cachedHandler(enter: Entrance, handler: RouteHandlerMethod): RouteHandlerMethod {
  return function outputCache(request, reply) {
    const entered = enterWith(enter, request, reply)
    if (!isPromise(entered))
      return answer(entered, reply) ? undefined : handler.call(this, request, reply)
    return entered.then((decision) => {
      const result = answer(decision, reply) ? undefined : handler.call(this, request, reply)
      // Fastify would take `undefined` for the body. For the reply it waits.
      return result === undefined ? reply : result
    })
  }
}

/** Fastify tells a plugin of no route that was declared before the plugin had loaded. */
function warnOfEarlierRoutes(app: FastifyInstance): void {
  let hasWarned = false
  app.addHook('onRequest', (request, _reply, done) => {
    const config = hasWarned ? undefined : request.routeOptions.config
    if (config?.outputCache && !(SEEN in config)) {
      hasWarned = true
      process.emitWarning(
        `The route ${config.url} is not cached, because it was declared before fastifyCache had ` +
          'loaded. Declare it after `await app.register(fastifyCache, …)`.',
        { type: 'OutputCacheWarning', code: 'OUTPUT_CACHE_ROUTE_ORDER' },
      )
    }
    done()
  })
}

/**
 * Caches the routes that are declared after it in its scope: those with `config.outputCache`, and
 * with a `policy` all of them. The lookup comes after every `preHandler`.
 *
 * @example
 * const app = Fastify()
 * await app.register(fastifyCache, { cache })
 * app.get('/news', { config: { outputCache: { duration: 60 } } }, async () => 'Today')
 */
export const fastifyCache: FastifyPluginAsync<FastifyCacheOptions> = plugin(register, {
  name: 'http-output-cache',
  fastify: '5.x',
})
