import type { Context } from 'koa'

type Chain = (ctx: Context) => Promise<unknown>

interface Application {
  handleRequest(ctx: Context, chain: Chain): unknown
  [HOOKED]?: true
}

const HOOKED = Symbol.for('http-output-cache.koa.hooked')
const PENDING = Symbol.for('http-output-cache.koa.pending')

type Watched = Context & { [PENDING]?: (() => void) | null }

/**
 * Koa writes the body after all middleware has returned, and has no hook for that moment. This adds
 * one, once for each app, so that a hit is negotiated only when no middleware can change it any more.
 */
export function watchChainEnds(ctx: Context): void {
  const app = ctx.app as unknown as Application
  if (app[HOOKED]) return
  app[HOOKED] = true
  const { handleRequest } = app
  app.handleRequest = function handleWatchedRequest(each: Watched, chain) {
    each[PENDING] = null
    return handleRequest.call(this, each, () => chain(each).then(() => each[PENDING]?.()))
  }
}

/** Runs `listener` after the last middleware has returned, before Koa writes. */
export function atChainEnd(ctx: Watched, listener: () => void): void {
  if (ctx[PENDING] !== undefined) {
    ctx[PENDING] = listener
    return
  }
  // The app's first requests began before the hook. Koa's first decision in writing is to read this.
  let { respond } = ctx
  Object.defineProperty(ctx, 'respond', {
    configurable: true,
    set: (value: boolean | undefined) => {
      respond = value
    },
    get: () => {
      Object.defineProperty(ctx, 'respond', { value: respond, writable: true })
      listener()
      return ctx.respond
    },
  })
}
