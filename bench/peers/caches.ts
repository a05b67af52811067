import 'reflect-metadata'
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { Cache, CacheInterceptor, CacheKey, CacheModule } from '@nestjs/cache-manager'
import { Controller, Get, Module, Req, Res, UseInterceptors } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import apicache from 'apicache'
import etag from 'etag'
import express, { type Request, type RequestHandler } from 'express'
import { createOutputCache } from 'http-output-cache'
import { expressCache } from 'http-output-cache/express'
import Koa from 'koa'
import koaCash from 'koa-cash'
import routeCache from 'route-cache'

/** Gives the body of a page, and may set headers or throw. */
export type Render = (req: IncomingMessage, res: ServerResponse) => Promise<string>

export interface Mounted {
  readonly listener: RequestListener
  removeUrl(url: string): unknown
  /** Removes all pages by the tag that they share. Absent where the cache has no tags. */
  removeTagged?(): unknown
  close(): unknown
}

/** With `tuned`, the cache has every option that helps in one of the cases. */
export type Mount = (render: Render, tuned: boolean) => Promise<Mounted>

const SECONDS = 600
const TAG = 'pages'

export const isSignedIn = (req: IncomingMessage): boolean => /\bsid=/.test(req.headers.cookie ?? '')

/** The key that a careful user writes. A signed-in user has none. */
const keyOf = (req: IncomingMessage): string | undefined =>
  isSignedIn(req) ? undefined : `${req.url}${req.headers['accept-language'] ?? ''}`

function expressApp(render: Render, ...middleware: RequestHandler[]): RequestListener {
  return express()
    .set('env', 'test') // Express then logs no errors.
    .get('/:page', ...middleware, async (req, res) => {
      res.send(await render(req, res))
    })
}

const ours: Mount = async (render, tuned) => {
  const cache = createOutputCache(tuned ? { credentialCookies: ['sid'] } : {})
  return {
    listener: expressApp(render, expressCache(cache)({ duration: SECONDS, tags: [TAG] })),
    removeUrl: (url) => cache.invalidatePath(url),
    removeTagged: () => cache.invalidateTags([TAG]),
    close: () => cache.close(),
  }
}

const withApicache: Mount = async (render, tuned) => {
  const options = {
    appendKey: (req: Request) => req.headers['accept-language'] ?? '',
    headerBlacklist: ['set-cookie'],
    statusCodes: { include: [200] },
  }
  const cache = apicache.newInstance(tuned ? options : {})
  const toggle = tuned ? (req: Request) => !isSignedIn(req) : undefined
  const group: RequestHandler = (req, _res, next) => {
    Object.assign(req, { apicacheGroup: TAG })
    next()
  }
  return {
    listener: expressApp(render, cache.middleware(SECONDS * 1000, toggle), group),
    removeUrl: (url) => cache.clear(tuned ? `${url}$$appendKey=` : url),
    removeTagged: () => cache.clear(TAG),
    close: () => cache.clear(''),
  }
}

const withRouteCache: Mount = async (render, tuned) => ({
  listener: expressApp(render, routeCache.cacheSeconds(SECONDS, tuned ? keyOf : undefined)),
  removeUrl: (url) => routeCache.removeCache(url),
  close: () => routeCache.clearCache(),
})

const withKoaCash: Mount = async (render, tuned) => {
  const store = new Map<string, unknown>()
  const cache = koaCash({
    maxAge: SECONDS * 1000,
    get: async (key) => store.get(key),
    set: async (key, value) => void store.set(key, value),
    ...(tuned && { hash: (ctx: Koa.Context) => keyOf(ctx.req) ?? '' }),
  })
  const app = new Koa().use(cache).use(async (ctx) => {
    if (!(tuned && isSignedIn(ctx.req)) && (await ctx.cashed())) return
    const body = await render(ctx.req, ctx.res)
    ctx.body = body
    ctx.etag = etag(body) // The other apps have theirs from Express.
  })
  app.silent = true
  return { listener: app.callback(), removeUrl: (url) => store.delete(url), close: () => {} }
}

/** The decorators are called as functions, so that the script needs no compiler option. */
const withNest: Mount = async (render, tuned) => {
  class Pages {
    show(req: IncomingMessage, res: ServerResponse): Promise<string> {
      return render(req, res)
    }
  }
  const { prototype } = Pages
  const decorators: MethodDecorator[] = [Get(':page'), UseInterceptors(CacheInterceptor)]
  if (tuned) decorators.push(CacheKey((context) => keyOf(context.switchToHttp().getRequest())))
  Reflect.decorate(
    decorators,
    prototype,
    'show',
    Object.getOwnPropertyDescriptor(prototype, 'show'),
  )
  Req()(prototype, 'show', 0)
  Res({ passthrough: true })(prototype, 'show', 1)
  Controller()(Pages)

  class Site {}
  Module({ imports: [CacheModule.register({ ttl: SECONDS * 1000 })], controllers: [Pages] })(Site)
  const app = await (await NestFactory.create(Site, { logger: false })).init()
  return {
    listener: app.getHttpAdapter().getInstance(),
    removeUrl: (url) => app.get(Cache).del(url),
    close: () => app.close(),
  }
}

export const CACHES: Record<string, Mount> = {
  'This package': ours,
  apicache: withApicache,
  'route-cache': withRouteCache,
  'koa-cash': withKoaCash,
  '@nestjs/cache-manager': withNest,
}
