// Compiled and never run. Each expected error shows that a type has not decayed to `any`.
import express from 'express'
import { createOutputCache } from 'http-output-cache'
import { expressCache } from 'http-output-cache/express'
import { fetchCache, outputCacheOf } from 'http-output-cache/fetch'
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
