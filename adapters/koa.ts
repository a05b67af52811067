import type { Context, Next, ParameterizedContext } from 'koa'
import type { OutputCache } from '../src/cache.js'
import { isError } from '../src/errors.js'
import { andThen, type MaybePromise } from '../src/maybe-promise.js'
import { adapterApiOf, type Entrance } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import type { Render } from '../src/output/forward/render.js'
import type { Decision } from '../src/output/lifecycle.js'
import { type Framework, NodeExchange } from '../src/output/node/exchange.js'
import { send } from '../src/output/node/send.js'
import type { Hit } from '../src/output/serve/hit.js'
import type { RouteOptions } from '../src/policy/options.js'
import { checkCall, type RouteDecorator, routeDecorator } from './decorator.js'
import { bodyValueOf, Loan } from './koa/body.js'
import { atChainEnd, watchChainEnds } from './koa/chain-end.js'
import { isOutermost } from './koa/outermost.js'

declare module 'koa' {
  interface ExtendableContext {
    /** This response's cache policy. Present once any `cached()` has run. */
    outputCache: ResponseCache
  }
}

declare module '../src/policy/callbacks.js' {
  interface NativeRequests {
    /** Koa's `ctx`. */
    koa: Context
  }
}

/** Options, the name of a profile, or `false` to opt out. */
export type KoaRouteOptions<Profile extends string = string> =
  RouteOptions<Context, Profile> | Profile | false

/** What `cached()` returns. It fits an app or router with any state and context. */
export type KoaMiddleware = (
  ctx: ParameterizedContext<unknown, unknown>,
  next: Next,
) => Promise<void>

/** What `koaCache` returns. */
export interface KoaCached<Profile extends string = string> {
  /**
   * Makes middleware that caches what comes after it. Throws where the options are bad.
   *
   * @example
   * const cached = koaCache(cache)
   * router.get('/news', cached({ duration: 60 }), (ctx) => {
   *   ctx.body = 'Today'
   * })
   */
  (options?: KoaRouteOptions<Profile>): KoaMiddleware
  /**
   * Makes a decorator that caches a method whose first argument is `ctx`.
   *
   * @example
   * ```ts
   * const cached = koaCache(cache)
   *
   * class Reports {
   *   @cached.route({ duration: '1h' })
   *   monthly(ctx: Koa.Context) {
   *     ctx.body = 'Monthly report'
   *   }
   * }
   * ```
   */
  route(options?: KoaRouteOptions<Profile>): RouteDecorator
}

const koa: Framework<Context> = {
  scheme: (ctx) => ctx.request.protocol,
  // Koa's getter splits and trims what, without a proxy, is just the header.
  host: ({ app, req, request }) =>
    app.proxy || req.httpVersionMajor > 1 ? request.host : (req.headers.host ?? ''),
  url: (ctx) => ctx.originalUrl,
  // koa-mount takes its prefix off the URL, which is no rewrite.
  routedUrl: (ctx) => (ctx.mountPath ? ctx.mountPath + ctx.req.url : (ctx.req.url as string)),
  user(ctx) {
    const req = ctx.req as { user?: unknown; auth?: unknown }
    return ctx.state.user || req.user || req.auth
  },
  parsedBody: (ctx) => (ctx.request as { body?: unknown }).body,
  route: (ctx) => ctx._matchedRoute && String(ctx._matchedRoute),
}

/**
 * Gives `cached()` for a Koa app. Handlers find the per-response calls in `ctx.outputCache`.
 *
 * @example
 * const app = new Koa()
 * const cached = koaCache(createOutputCache())
 * app.use(cached({ duration: 60 }))
 */
export function koaCache<Profile extends string = string>(
  cache: OutputCache<Profile>,
): KoaCached<Profile> {
  const api = adapterApiOf(cache)

  function cached(options?: KoaRouteOptions<Profile>): KoaMiddleware {
    const enter = api.mount(options)
    return function outputCache(ctx, next) {
      return serve(enter, ctx as Context, next, isOutermost(ctx as Context, outputCache))
    }
  }

  function route(options?: KoaRouteOptions<Profile>): RouteDecorator {
    const enter = api.mount(options)
    return routeDecorator(
      (method) =>
        function cachedMethod(this: unknown, ctx: Context, ...rest: unknown[]) {
          checkCall(method, "Koa's (ctx)", ctx?.req, ctx?.res)
          return serve(enter, ctx, async () => method.call(this, ctx, ...rest), false)
        },
    )
  }

  return Object.assign(cached, { route })
}

function serve(enter: Entrance, ctx: Context, next: Next, isAlone: boolean): Promise<void> {
  if (!isAlone) watchChainEnds(ctx)
  const taken = andThen(enter(new NodeExchange(koa, ctx, ctx.req, ctx.res)), (decision) =>
    take(decision, ctx, next, isAlone),
  )
  return Promise.resolve(taken)
}

function take(decision: Decision, ctx: Context, next: Next, isAlone: boolean): MaybePromise<void> {
  ctx.outputCache = (ctx.res as unknown as Pick<Context, 'outputCache'>).outputCache
  if (decision.kind === 'pass') return next()
  if (decision.kind === 'end') ctx.status = ctx.res.statusCode
  else if (decision.kind === 'render') return render(ctx, decision, next)
  else if (isAlone && decision.entry.bodyKind !== 'unset') {
    ctx.respond = false
    send(decision, ctx.res)
  } else deliver(ctx, decision)
}

/** Outer middleware gets to see a hit as it saw the miss. What it leaves alone goes out as stored. */
function deliver(ctx: Context, hit: Hit): void {
  const { entry } = hit
  hit.present()
  const loan = lend(ctx, entry)
  // koa-compress's switch. It would encode on every hit what was encoded once when it was stored.
  if (entry.gzip ?? entry.br) ctx.compress = false
  atChainEnd(ctx, () => {
    if (ctx.respond === false || ctx.res.headersSent) return
    if (!loan.isUnchanged() || ctx.res.statusCode !== entry.status) {
      if (entry.bodyKind === 'json' && ctx.method === 'HEAD') ctx.remove('Content-Length')
      hit.finishReplaced()
      return
    }
    ctx.respond = false
    send(hit, ctx.res)
  })
}

function lend(ctx: Context, entry: Hit['entry']): Loan {
  // Through Koa, which otherwise takes the status for its own default.
  ctx.status = entry.status
  if (entry.statusMessage && ctx.req.httpVersionMajor < 2) ctx.message = entry.statusMessage
  return new Loan(ctx, entry)
}

async function render(ctx: Context, decision: Render, next: Next): Promise<void> {
  try {
    await next()
  } catch (error) {
    const standIn = decision.onThrow(error)
    if (!standIn) throw error
    ctx.app.emit('error', isError(error) ? error : new Error(String(error)), ctx)
    deliver(ctx, standIn)
    return
  }
  if (!decision.isOpen) return
  if (ctx.respond === false) {
    atChainEnd(ctx, decision.deferred())
    return
  }
  const standIn = decision.standIn(ctx.status)
  if (standIn) {
    deliver(ctx, standIn)
    return
  }
  // A type that Koa guessed from a body which it will not send is no update of the stored one.
  if (ctx.status === 304 && ctx.body != null) ctx.remove('Content-Type')
  // Koa drops such a body and its headers as it writes, which a hit would not do.
  if (ctx.status === 204 || ctx.status === 205) ctx.body = null
  const confirmed = decision.confirmed()
  if (confirmed) lend(ctx, confirmed)
  const { body } = ctx
  if (decision.takeBody(bodyValueOf(body), () => ctx.body === body)) ctx.compress = false
}
