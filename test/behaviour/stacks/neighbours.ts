import koaCors from '@koa/cors'
import compression from 'compression'
import expressCors from 'cors'
import expressSession from 'express-session'
import helmet from 'helmet'
import koaCompress from 'koa-compress'
import koaSession from 'koa-session'
import { fetchNeighbours } from '../../support/fetch-neighbours.js'
import { honoNeighbours } from '../../support/hono.js'
import type { Exchange, Framework, Native, Site } from '../../support/site.js'

export const sides = ['outside', 'inside'] as const
export type Side = (typeof sides)[number]

/** Puts a neighbour on one side of a cache that covers the whole app. */
export function stack(
  site: Site,
  side: Side,
  neighbour: Native,
  policy: Native = { duration: 60 },
) {
  const cached = site.cached(policy)
  if (side === 'outside') site.use(neighbour, cached)
  else site.use(cached, neighbour)
}

/** The middleware that real apps put around a cache, in each framework's own edition. */
export function neighbours({ family }: Framework) {
  if (family === 'fetch') return fetchNeighbours
  if (family === 'hono') return honoNeighbours
  const koa = family === 'koa'
  return {
    compression: (): Native => (koa ? koaCompress() : compression()),

    cors: (origins: string[]): Native =>
      koa
        ? koaCors({
            origin: (ctx: Native) => origins.find((o) => o === ctx.get('origin')) ?? '',
          })
        : expressCors({ origin: origins }),

    session(site: Site): Native {
      if (!koa)
        return expressSession({
          secret: 'test',
          resave: false,
          saveUninitialized: false,
        })
      site.app.keys = ['test']
      return koaSession({}, site.app)
    },

    helmet(options?: Native): Native {
      const secure = helmet(options)
      if (!koa) return secure
      return async (ctx: Native, next: Native) => {
        await new Promise((resolve) => secure(ctx.req, ctx.res, resolve))
        await next()
      }
    },
  }
}

export function sessionOf(c: Exchange): Native {
  return c.native.session ?? c.native.var.session
}
