import type { RequestListener } from 'node:http'
import { getRequestListener } from '@hono/node-server'
import { type Handler, Hono, type MiddlewareHandler } from 'hono'
import { compress } from 'hono/compress'
import { cors } from 'hono/cors'
import { secureHeaders } from 'hono/secure-headers'
import { ROUTE } from '../workloads.js'
import { type App, pageHeaders, type Site } from './site.js'

function stackOf(site: Site, beforeCompression?: MiddlewareHandler): Hono {
  const app = new Hono().use(secureHeaders(), cors())
  if (beforeCompression) app.use(beforeCompression)
  return site.compresses ? app.use(compress()) : app
}

const listenerOf = (app: Hono): RequestListener => getRequestListener(app.fetch)

function renderer(site: Site): Handler {
  return (c) => c.html(site.render(c.req.path))
}

export const ours: App = async (site) => {
  const { honoCache } = await import('http-output-cache/hono')
  const cached = honoCache(await site.createCache())
  return listenerOf(stackOf(site).get(ROUTE, cached(site.policy), renderer(site)))
}

export const prepared: App = (site) => {
  const find = site.prepared((response) => ({
    headers: pageHeaders(response),
    body: new Uint8Array(response.body),
  }))
  const app = stackOf(site).get(ROUTE, (c) => {
    const { headers, body } = find(c.req.path)
    return new Response(body, { headers })
  })
  return listenerOf(app)
}

/** Hono's middleware needs the Cache API, which Node lacks. A Map is the cheapest stand-in. */
export const cache: App = async (site) => {
  const { cache: library } = await import('hono/cache')
  const pages = new Map<string, object>()
  const store = {
    match: (key: string) => pages.get(key),
    async put(key: string, response: Response) {
      const body = new Uint8Array(await response.arrayBuffer())
      pages.set(key, {
        status: response.status,
        headers: Object.fromEntries(response.headers),
        body,
      })
    },
  }
  Object.assign(globalThis, { caches: { open: () => store } })
  const middleware = library({ cacheName: 'pages', vary: 'Accept-Encoding', wait: true })
  return listenerOf(stackOf(site, middleware).get(ROUTE, renderer(site)))
}
