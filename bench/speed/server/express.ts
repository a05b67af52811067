import compression from 'compression'
import cors from 'cors'
import express, { type Express, type Request, type RequestHandler } from 'express'
import helmet from 'helmet'
import type { OutputCache } from 'http-output-cache'
import { ROUTE } from '../workloads.js'
import { type App, SECONDS, type Site } from './site.js'

type Place = 'first' | 'beforeCompression' | 'onRoute'

function appWith(site: Site, place?: Place, cache?: RequestHandler): Express {
  const at = (here: Place): RequestHandler[] => (cache && here === place ? [cache] : [])
  const stack = [...at('first'), helmet(), cors(), ...at('beforeCompression')]
  if (site.compresses) stack.push(compression())
  return express()
    .use(stack)
    .get(ROUTE, ...at('onRoute'), (req, res) => {
      res.send(site.render(req.url))
    })
}

async function cachedApp(
  site: Site,
  cache: OutputCache,
  place: Place,
  early = false,
): Promise<Express> {
  const { expressCache } = await import('http-output-cache/express')
  return appWith(site, place, expressCache(cache)({ ...site.policy, early }))
}

async function redisCache(site: Site): Promise<OutputCache> {
  const { redisStore } = await import('http-output-cache/redis')
  return site.createCache({ layers: [redisStore({ client: await site.connectRedis() })] })
}

/** apicache ignores `Vary`, so without its own key a client would get bytes that it cannot read. */
async function apicacheByEncoding(): Promise<RequestHandler> {
  const { default: library } = await import('apicache')
  library.options({ appendKey: (req: Request) => req.headers['accept-encoding'] ?? '' })
  return library.middleware(SECONDS * 1000)
}

export const none: App = (site) => appWith(site)

export const ours: App = async (site) => cachedApp(site, await site.createCache(), 'onRoute')

export const ahead: App = async (site) =>
  cachedApp(site, await site.createCache(), 'beforeCompression')

export const early: App = async (site) => {
  const { nodeCache } = await import('http-output-cache/node')
  const cache = await site.createCache()
  return nodeCache(cache, await cachedApp(site, cache, 'onRoute', true))
}

export const redis: App = async (site) => cachedApp(site, await redisCache(site), 'onRoute')

export const redisAhead: App = async (site) =>
  cachedApp(site, await redisCache(site), 'beforeCompression')

/** The app behind Varnish. */
export const origin: App = (site) =>
  appWith(site, 'onRoute', (_req, res, next) => {
    res.set('Cache-Control', `public, max-age=${SECONDS}`)
    next()
  })

export const apicache: App = async (site) =>
  appWith(site, 'beforeCompression', await apicacheByEncoding())

export const apicacheFirst: App = async (site) => appWith(site, 'first', await apicacheByEncoding())

export const apicachePlus: App = async (site) => {
  const { default: library } = await import('apicache-plus')
  library.options({ redisClient: await site.connectRedis({ enableAutoPipelining: true }) })
  return appWith(site, 'beforeCompression', library.middleware(SECONDS * 1000))
}

/** route-cache keeps the argument of `res.send`, which would hash it again on each hit. */
export const routeCache: App = async (site) => {
  const { default: library } = await import('route-cache')
  return appWith(site, 'onRoute', library.cacheSeconds(SECONDS)).set('etag', false)
}
