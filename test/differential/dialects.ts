/** The little that `Site` does not make portable. A new family of frameworks adds a row here. */
import { createRequire } from 'node:module'
import type { Exchange, Framework, Native, Site } from '../support/site.js'

const require = createRequire(import.meta.url)

export interface Dialect {
  compression(): Native
  cors(): Native
  /** Tells the framework that the handler writes to Node's response itself. */
  takeOver(c: Exchange): void
  /** What such a handler returns. */
  answered(): unknown
  /** The app's own router answers a throw, so the cache sees a 500 like any other. */
  hidesErrors?: boolean
  /** Builds the app, with `handle` as its error handler if there is one. */
  withErrorHandler(site: Site, handle: ErrorHandler | undefined, build: () => void): void
}

export type ErrorHandler = (res: Exchange['res']) => unknown

const connect: Dialect = {
  compression: () => require('compression')(),
  cors: () => require('cors')({ origin: true }),
  takeOver: () => {},
  // A step that returns nothing passes the request on, so this one never returns.
  answered: () => new Promise(() => {}),
  withErrorHandler: (_site, _handle, build) => build(),
}

export const dialects: Record<Framework['family'], Dialect> = {
  node: { ...connect, hidesErrors: true },
  express: {
    ...connect,
    withErrorHandler(site, handle, build) {
      build()
      if (handle) site.use((_error: Error, _req: Native, res: Native, _next: Native) => handle(res))
    },
  },
  koa: {
    compression: () => require('koa-compress')({ br: { params: { 1: 1 } } }),
    cors: () => require('@koa/cors')({ origin: (ctx: Native) => ctx.get('origin') }),
    takeOver(c) {
      c.native.respond = false
    },
    answered: () => undefined,
    withErrorHandler(site, handle, build) {
      // Koa leaves a response open that fails after its head.
      site.app.on('error', (error: Native, ctx: Native) => error.headerSent && ctx.res.destroy())
      if (handle) {
        site.use((ctx: Native, next: Native) =>
          next().catch(() => {
            ctx.respond = false
            return handle(ctx.res)
          }),
        )
      }
      build()
    },
  },
}
