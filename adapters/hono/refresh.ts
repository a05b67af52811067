/** Runs a copy of a request through the app. A context does not lead to its app, but to its routes. */
import { ServerResponse } from 'node:http'
import { type Context, Hono } from 'hono'
import type { H } from 'hono/types'
import { fault } from '../../src/errors.js'
import { type Moment, REFRESH } from '../../src/output/exchange.js'
import type { CacheServices } from '../../src/output/services.js'
import { routesOf } from './routes.js'

/** What marks the `c.req` of a refresh. It has a `loadedAt` where it carries the original's data. */
export interface RefreshMark {
  [REFRESH]?: { readonly loadedAt: Moment | undefined }
}

/** Gives `copy` to all the middleware and handlers that match the request of `original`. */
export async function dispatch(
  original: Context,
  copy: Request,
  { observer }: CacheServices,
  loadedAt: Moment | undefined,
): Promise<Response> {
  const app = new Hono({ getPath: () => original.req.path })
  for (const route of routesOf(original)) {
    const marking: H = (c, next) => {
      ;(c.req as RefreshMark)[REFRESH] = { loadedAt }
      return route.handler(c, next)
    }
    app.router.add(route.method, route.path, [marking, route])
  }
  // The app's own `notFound` and `onError` are out of reach. With `c.error` these are not stored.
  app.notFound((c) => {
    c.error = new Error('Not found')
    return c.body(null, 404)
  })
  app.onError((error, c) => {
    if ('getResponse' in error) return error.getResponse()
    observer.report(fault('ERR_OUTPUT_CACHE_CALLBACK', 'The handler', error))
    return c.body(null, 500)
  })
  return app.fetch(copy, envOf(original), executionContextOf(original))
}

/** On Node, `outgoing` is the client's response, which a refresh must not write to. */
function envOf({ env }: Context): unknown {
  return env?.outgoing && env.incoming
    ? { ...env, outgoing: new ServerResponse(env.incoming) }
    : env
}

function executionContextOf(c: Context): Context['executionCtx'] | undefined {
  try {
    return c.executionCtx
  } catch {
    // The getter throws where the runtime has none.
    return undefined
  }
}
