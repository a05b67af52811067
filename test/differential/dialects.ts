/** The little that `Site` does not make portable. A new family of frameworks adds a row here. */
import { createRequire } from 'node:module'
import { getCookie } from 'hono/cookie'
import { fetchNeighbours } from '../support/fetch-neighbours.js'
import { honoNeighbours } from '../support/hono.js'
import type { Exchange, Framework, Native, Site } from '../support/site.js'

const require = createRequire(import.meta.url)

export interface Dialect {
  compression(): Native
  cors(): Native
  /** A cookie by its name, where the cache can see that. */
  cookie?(c: Exchange, name: string): string | undefined
  /** The middleware that `cookie` needs. */
  cookieParser?(): Native
  replaceHeaders?(c: Exchange): undefined
  /** Tells the framework that the handler writes to Node's response itself. */
  takeOver(c: Exchange): void
  /** What such a handler returns. */
  answered(): unknown
  /** The app's own router answers a throw, so the cache sees a 500 like any other. */
  hidesErrors?: boolean
  /** No framework hears of a throw in a refresh or behind a stale page, so the cache reports it. */
  reportsThrows?: boolean
  /** Puts what the framework can do in place of the parts of a scenario that it cannot. */
  adapt?(scenario: Native): Native
  /** Builds the app, with `handle` as its error handler if there is one. */
  withErrorHandler(site: Site, handle: ErrorHandler | undefined, build: () => void): void
}

export type ErrorHandler = (res: Exchange['res']) => unknown

const replaceHeaders = ({ req }: Exchange) =>
  void Object.assign(req, { headers: { ...req.headers } })

const connect: Dialect = {
  cookie: (c, name) => (c.req as Native).cookies[name],
  cookieParser: () => require('cookie-parser')(),
  replaceHeaders,
  compression: () => require('compression')(),
  cors: () => require('cors')({ origin: true }),
  takeOver: () => {},
  // A step that returns nothing passes the request on, so this one never returns.
  answered: () => new Promise(() => {}),
  withErrorHandler: (_site, _handle, build) => build(),
}

const hosted: Dialect = {
  ...connect,
  withErrorHandler(site, handle, build) {
    site.app.onError = handle
    build()
  },
}

/** A Fetch handler has no `res` to write to, and no server that the early wrapper could go around. */
const IN_FETCH: Record<string, (value: Native) => unknown> = {
  writer: (name) =>
    /^(end|writeHead)/.test(name) ? 'buffer' : /^(pi|flush)/.test(name) ? 'stream' : name,
  slowReader: (name) => name && 'stream',
  fault: (name) => (name?.startsWith('half') ? 'half a stream' : name),
  outer: (names) => names.filter((name: string) => name !== 'late header'),
  mount: (name) => (name === 'early' ? 'route' : name),
}

const adaptToFetch = (scenario: Native) =>
  JSON.parse(JSON.stringify(scenario, (key, value) => IN_FETCH[key]?.(value) ?? value))

export const dialects: Record<Framework['family'], Dialect> = {
  node: { ...connect, hidesErrors: true },
  fastify: hosted,
  nest: hosted,
  fetch: {
    takeOver: connect.takeOver,
    answered: connect.answered,
    reportsThrows: true,
    compression: fetchNeighbours.compression,
    cors: () => fetchNeighbours.cors(['https://a.example', 'https://b.example']),
    adapt: adaptToFetch,
    withErrorHandler(site, handle, build) {
      const sorry = () => new Response('Sorry', { status: 500 })
      if (handle) site.use((_request: Request, next: Native) => next().catch(sorry))
      build()
    },
  },
  hono: {
    cookie: (c, name) => getCookie(c.native, name),
    takeOver: connect.takeOver,
    answered: connect.answered,
    reportsThrows: true,
    compression: honoNeighbours.compression,
    cors: () => honoNeighbours.cors(['https://a.example', 'https://b.example']),
    adapt: adaptToFetch,
    withErrorHandler(site, handle, build) {
      if (handle) site.app.onError((_error: Error, c: Native) => c.text('Sorry', 500))
      build()
    },
  },
  express: {
    ...connect,
    withErrorHandler(site, handle, build) {
      build()
      if (handle) site.use((_error: Error, _req: Native, res: Native, _next: Native) => handle(res))
    },
  },
  koa: {
    cookie: (c, name) => c.native.cookies.get(name),
    replaceHeaders,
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
