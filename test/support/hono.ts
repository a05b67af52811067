import { Readable } from 'node:stream'
import { getRequestListener } from '@hono/node-server'
import helmet from 'helmet'
import { type Context, Hono, type MiddlewareHandler } from 'hono'
import { compress } from 'hono/compress'
import { getCookie, setCookie } from 'hono/cookie'
import { cors } from 'hono/cors'
import { expect, onTestFinished } from 'vitest'
import { honoCache } from '../../adapters/hono.js'
import { streamOf } from './fetch.js'
import type { Exchange, Framework, Native, Step } from './framework.js'
import { mistakes, reqOf, resOf } from './node-views.js'

const GLOBALS = { Request, Response }

/** As `serve()` does, with its light `Request` and `Response` in place of the global ones. */
export function honoListener(fetch: Native) {
  onTestFinished(() => {
    for (const [name, value] of Object.entries(GLOBALS))
      Object.defineProperty(globalThis, name, { value })
  })
  return getRequestListener(fetch)
}

export const honoFramework: Framework = {
  name: 'Hono',
  family: 'hono',
  createApp(cache) {
    const app = new Hono({ strict: false })
    onTestFinished(() => expect(mistakes.splice(0), 'see inapplicable.ts').toEqual([]))
    app.notFound((c) => c.text('Failed', 404))
    app.onError((error: Native, c) => {
      if (error instanceof TypeError) mistakes.push(error.message)
      return c.text('Failed', error.status ?? 500)
    })
    return {
      native: app,
      cached: honoCache(cache),
      listener: honoListener((request: Request, env: Native) => {
        env.outgoing.on('close', () => resOf(request).emit('close'))
        return app.fetch(request, env)
      }),
      use: (prefix, layers) => void app.use(`${prefix.replace(/\/$/, '')}/*`, ...layers),
      // Hono routes a HEAD as a GET.
      route: (method, path, layers) => void app.on(method, path, ...(layers as [Native])),
      layer,
      bodyParser: () => [],
      trustProxy: () => {},
    }
  },
}

function layer(step: Step): MiddlewareHandler {
  return async (c, next) => {
    const own = { status: 200 }
    const body = await step(exchange(c, own))
    if (body === undefined) return void (await next())
    // Set here, since some tests call a layer by hand.
    c.res = responseOf(c, body, own.status as 200)
  }
}

function responseOf(c: Context, body: unknown, status: 200): Response {
  if ([204, 205, 304].includes(status)) return c.body(null, status)
  if (body instanceof Readable) return c.body(streamOf(body), status)
  const isBytes = Buffer.isBuffer(body)
  const isJson = !isBytes && typeof body !== 'string'
  const type = isJson ? 'application/json' : isBytes ? 'application/octet-stream' : 'text/html'
  if (!headersOf(c).has('content-type')) c.header('content-type', type)
  return c.body(isJson ? JSON.stringify(body) : (body as string), status)
}

const headersOf = (c: Context) => c.newResponse(null).headers

/** The part of `Headers` that `resOf` needs. */
const viewOf = (c: Context): Native => ({
  get: (name: string) => headersOf(c).get(name),
  set: (name: string, value: string) => c.header(name, value),
  delete: (name: string) => c.header(name, undefined),
})

function exchange(c: Context, own: { status: number }): Exchange {
  const append = (name: string, value: string) => c.header(name, value, { append: true })
  return {
    req: reqOf(c.req.raw),
    res: resOf(c.req.raw, viewOf(c)),
    native: c,
    get outputCache() {
      return c.var.outputCache
    },
    requestBody: undefined,
    query: new URL(c.req.url).searchParams,
    header: (name) => c.req.header(name),
    set(name, value) {
      c.header(name, undefined)
      for (const line of [value].flat()) append(name, line)
    },
    append,
    status(code) {
      own.status = code
    },
    setCookie: (name, value) => append('Set-Cookie', `${name}=${value}; Path=/`),
    setUser: (user) => c.set('user', user),
  }
}

/** Sets its cookie after `next()`, as session middleware for Hono does. */
function session(): MiddlewareHandler {
  const sessions = new Map<string | undefined, object>()
  return async (c, next) => {
    const known = sessions.get(getCookie(c, 'sid'))
    const data = known ?? {}
    c.set('session', data)
    await next()
    if (known || Object.keys(data).length === 0) return
    const id = crypto.randomUUID()
    sessions.set(id, data)
    setCookie(c, 'sid', id)
  }
}

export const honoNeighbours = {
  compression: () => compress(),
  cors: (origin: string[]) => cors({ origin }),
  session,
  helmet(options?: Native): MiddlewareHandler {
    const setHeaders: Native = helmet(options)
    return async (c, next) => {
      await new Promise((resolve) => setHeaders(c.req.raw, resOf(c.req.raw, viewOf(c)), resolve))
      await next()
    }
  },
}
