import type { Context, MiddlewareHandler, Next } from 'hono'
import type { OutputCache } from '../src/cache.js'
import { statusOfError } from '../src/http/status.js'
import { andThen, type MaybePromise } from '../src/maybe-promise.js'
import { adapterApiOf } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import { Loan } from '../src/output/fetch/loan.js'
import { mountOnFetch } from '../src/output/fetch/mount.js'
import type { Pass } from '../src/output/forward/pass.js'
import type { Render } from '../src/output/forward/render.js'
import type { Hit } from '../src/output/serve/hit.js'
import type { RouteOptions } from '../src/policy/options.js'
import { atChainEnd, isOutermost, replaceResponse } from './hono/chain-end.js'
import { HonoExchange } from './hono/exchange.js'

declare module 'hono' {
  interface ContextVariableMap {
    /** This response's cache policy. Present once any `cached()` has run. */
    outputCache: ResponseCache
  }
}

declare module '../src/policy/callbacks.js' {
  interface NativeRequests {
    /** Hono's `c`. */
    hono: Context
  }
}

/** Options, the name of a profile, or `false` to opt out. */
export type HonoRouteOptions<Profile extends string = string> =
  RouteOptions<Context, Profile> | Profile | false

/** Makes middleware that caches what comes after it. Throws where the options are bad. */
export type HonoCached<Profile extends string = string> = (
  options?: HonoRouteOptions<Profile>,
) => MiddlewareHandler

/** Marks a context whose response is a hit. Registered, so that both builds of the package know it. */
const HIT: unique symbol = Symbol.for('http-output-cache.hit')

type Marked = Context & { [HIT]?: true }

/**
 * Gives `cached()` for a Hono app. Handlers find the per-response calls in `c.var.outputCache`.
 *
 * @example
 * const app = new Hono()
 * const cached = honoCache(cache)
 * app.get('/news', cached({ duration: 60 }), (c) => c.text('Today'))
 */
export function honoCache<Profile extends string = string>(
  cache: OutputCache<Profile>,
): HonoCached<Profile> {
  const api = adapterApiOf(cache)
  return function cached(options) {
    const enter = mountOnFetch(api, options)
    return async function outputCache(c, next) {
      const exchange = new HonoExchange(c, api.services)
      exchange.awaitsOuter = !isOutermost(c, outputCache)
      const decided = enter(exchange)
      const decision = decided instanceof Promise ? await decided : decided
      if (decision.kind === 'pass' || decision.kind === 'render')
        return forward(c, exchange, decision, next)
      if (decision.kind === 'hit') return deliver(c, exchange, decision)
      replaceResponse(c, await exchange.sendNothing())
    }
  }
}

function deliver(c: Marked, exchange: HonoExchange, hit: Hit): MaybePromise<void> {
  exchange.head.leaveContext()
  c[HIT] = true
  if (!exchange.awaitsOuter || exchange.isFiltered)
    return andThen(exchange.sendHit(hit), (response) => give(c, exchange, response))
  const loan = new Loan(exchange, hit)
  const { error } = c
  replaceResponse(c, loan.response)
  atChainEnd(c, exchange.services, (returned) => loan.settle(returned, c.error !== error))
}

function give(c: Context, exchange: HonoExchange, response: Response): void {
  const { error } = c
  replaceResponse(c, response)
  if (!exchange.awaitsOuter) return
  atChainEnd(c, exchange.services, (returned) => {
    exchange.settle(response, returned, c.error !== error)
    return returned
  })
}

async function forward(
  c: Marked,
  exchange: HonoExchange,
  decision: Render | Pass,
  next: Next,
): Promise<void> {
  // Outer middleware has answered already, and Hono drops what the handler returns.
  if (c.finalized) return next()
  const render = decision.kind === 'render' ? decision : undefined
  const { error } = c
  let isRunning = true
  let isOvertaken = false
  // Outer middleware, such as a timeout, may answer without waiting for the handler.
  if (exchange.awaitsOuter)
    atChainEnd(c, exchange.services, (returned) => {
      isOvertaken = isRunning
      if (isOvertaken) exchange.abandon(returned.status)
      return returned
    })
  try {
    exchange.handOn()
    await next()
    isRunning = false
    if (isOvertaken) return
    // Hono fails such a request, unless outer middleware answers it.
    if (!c.finalized) return exchange.abandon(500)
    if (c[HIT] && !exchange.isFiltered) return
    const response = c.res
    // The handler has written to Node's response, where the cache cannot see it.
    if (response.headers.has('x-hono-already-sent')) return exchange.abandon(response.status)
    const standIn = render && standInFor(render, response.status, c.error !== error)
    if (!standIn) return give(c, exchange, await exchange.forward(c.res))
    c.res.body?.cancel().catch(() => {})
    return await deliver(c, exchange, standIn)
  } catch (thrown) {
    isRunning = false
    const standIn = isOvertaken ? undefined : render?.onThrow(thrown)
    if (standIn) return deliver(c, exchange, standIn)
    if (!isOvertaken) exchange.abandon(statusOfError(thrown))
    throw thrown
  }
}

/** Hono gives an error to `onError` before `next()` returns, and that has chosen the status. */
function standInFor(render: Render, status: number, hasFailed: boolean): Hit | undefined {
  if (hasFailed) return render.onThrow({ status: status < 300 ? 500 : status })
  return render.isOpen ? render.standIn(status) : undefined
}
