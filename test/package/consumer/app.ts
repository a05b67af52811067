// Compiled and never run. Each expected error shows that a type has not decayed to `any`.
import express from 'express'
import { Hono } from 'hono'
import { createOutputCache } from 'http-output-cache'
import { expressCache } from 'http-output-cache/express'
import { fetchCache, outputCacheOf } from 'http-output-cache/fetch'
import { honoCache } from 'http-output-cache/hono'
import { koaCache } from 'http-output-cache/koa'
import Koa from 'koa'

const cache = createOutputCache({ profiles: { product: { duration: '5m' } } })
const cached = expressCache(cache)

express().get('/product/:id', cached('product'), (req, res) => {
  res.outputCache.tag(req.params.id)
  // @ts-expect-error: not a cacheability
  res.outputCache.setCacheability('everywhere')
})
cached({ when: (request) => request.native.secure })
// @ts-expect-error: not a profile
cached('produce')

new Koa().use(koaCache(cache)('product')).use((ctx) => {
  ctx.outputCache.tag('products')
  // @ts-expect-error: not a cacheability
  ctx.outputCache.setCacheability('everywhere')
})

new Hono().get('/product/:id', honoCache(cache)('product'), (c) => {
  // @ts-expect-error: not a cacheability
  c.var.outputCache.setCacheability('everywhere')
  return c.text(c.req.param('id'))
})

export const handle = fetchCache(
  cache,
  (request) => {
    // @ts-expect-error: not a cacheability
    outputCacheOf(request).setCacheability('everywhere')
    return new Response(request.url)
  },
  'product',
)

export class Reports {
  @cached.route('product')
  monthly(_req: express.Request, res: express.Response): void {
    res.send('report')
  }
}
