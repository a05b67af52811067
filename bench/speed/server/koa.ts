import type { RequestListener } from 'node:http'
import cors from '@koa/cors'
import Koa, { type Context, type Middleware } from 'koa'
import compress from 'koa-compress'
import helmet from 'koa-helmet'
import { HTML } from '../workloads.js'
import type { App, Site } from './site.js'

function appWith(site: Site, cache: Middleware, handler: Middleware): RequestListener {
  const app = new Koa().use(helmet()).use(cors())
  if (site.compresses) app.use(compress())
  return app.use(cache).use(handler).callback()
}

function render(site: Site, ctx: Context): void {
  ctx.type = HTML
  ctx.body = site.render(ctx.url)
}

export const ours: App = async (site) => {
  const { koaCache } = await import('http-output-cache/koa')
  const cached = koaCache(await site.createCache())
  return appWith(site, cached(site.policy), (ctx) => render(site, ctx))
}

export const cash: App = async (site) => {
  const { default: koaCash } = await import('koa-cash')
  const store = new Map<string, object>()
  const cache = koaCash({
    compression: site.compresses,
    get: async (key) => store.get(key),
    async set(key, value) {
      const item = value as { body: string }
      store.set(key, { ...item, body: Buffer.from(item.body) })
    },
  })
  return appWith(site, cache, async (ctx) => {
    if (!(await ctx.cashed())) render(site, ctx)
  })
}
