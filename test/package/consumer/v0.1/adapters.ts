import assert from 'node:assert/strict'
import { test } from 'node:test'
import express from 'express'
import { createOutputCache, type OutputCache } from 'http-output-cache'
import { type ExpressCached, type ExpressMiddleware, expressCache } from 'http-output-cache/express'
import {
  type KoaCached,
  type KoaMiddleware,
  type KoaRouteOptions,
  koaCache,
} from 'http-output-cache/koa'
import {
  type CachedResponse,
  type Listener,
  type NodeRouteOptions,
  nodeCache,
} from 'http-output-cache/node'
import Koa from 'koa'
import { type Ask, has, serve } from './site.js'

const open = (): OutputCache<'page'> => createOutputCache({ profiles: { page: { duration: 60 } } })

async function isCached(get: Ask, path: string): Promise<boolean> {
  await get(path)
  return /^OutputCache; hit/.test(String((await get(path))['cache-status']))
}

test('Express: middleware, an exception, a decorator and early hits', async () => {
  const cache = open()
  const cached: ExpressCached<'page'> = expressCache(cache)
  const page: ExpressMiddleware = cached({ profile: 'page', when: ({ native }) => !native.secure })
  class Pages {
    @cached.route('page')
    show(_req: express.Request, res: express.Response): void {
      res.send('page')
    }
  }
  const send: express.RequestHandler = (_req, res) => void res.send('page')
  const app = express()
  app.use('/news', page)
  app.get('/news/live', cached(false), send)
  app.get('/news/:id', send)
  app.get('/plain', cached(), send)
  app.get('/decorated', new Pages().show)
  app.get('/early', cached({ profile: 'page', early: true }), send)
  const get = serve(nodeCache(cache, app))

  for (const path of ['/news/1', '/decorated']) assert.ok(await isCached(get, path), path)
  for (const path of ['/news/live', '/plain']) assert.ok(!(await isCached(get, path)), path)
  has(cache.stats(), { earlyHits: 0 })
  const routes: (string | undefined)[] = []
  cache.on('hit', ({ early, route }) => early && routes.push(route))
  for (let count = 0; count < 3; count++) await get('/early')
  assert.equal(routes[0], '/early')
})

test('Koa: middleware and a decorator', async () => {
  const cached: KoaCached<'page'> = koaCache(open())
  const options: KoaRouteOptions<'page'> = { profile: 'page', when: (r) => !r.native.state.off }
  const page: KoaMiddleware = cached(options)
  function show(ctx: Koa.Context): void {
    ctx.outputCache.tag('pages')
    ctx.body = { page: 1 }
  }
  class Pages {
    @cached.route('page')
    show(ctx: Koa.Context): void {
      show(ctx)
    }
  }
  assert.ok(await isCached(serve(new Koa().use(page).use(show).callback()), '/'))
  assert.ok(await isCached(serve(new Koa().use(new Pages().show).callback()), '/decorated'))
})

test('node:http, where the cache makes the ETag unless told not to', async () => {
  const show: Listener<CachedResponse> = (_req, res) => {
    res.outputCache.tag('pages')
    res.end('page')
  }
  const bare: NodeRouteOptions<'page'> = { duration: 60, etag: false, when: (r) => !!r.native.url }
  const [tagged, plain] = [nodeCache(open(), show, 'page'), nodeCache(open(), show, bare)].map(
    serve,
  )
  for (const get of [tagged, plain]) assert.ok(await isCached(get, '/'))
  assert.match(String((await tagged()).etag), /^(W\/)?".+"$/)
  has(await plain(), { etag: undefined })
})
