/** The same small app under express-session and koa-session. */
import { once } from 'node:events'
import type { Server } from 'node:http'
import express from 'express'
import expressSession from 'express-session'
import Koa from 'koa'
import koaSession from 'koa-session'
import {
  expressSessionStore,
  koaSessionStore,
  type SessionStoreOptions,
} from '../../adapters/session.js'

export const LIBRARIES = ['express-session', 'koa-session'] as const
export type Library = (typeof LIBRARIES)[number]

export interface Settings extends SessionStoreOptions {
  /** Milliseconds. Without it, the cookie ends with the browser. */
  maxAge?: number
  rolling?: boolean
  /** What a request with `?slow` waits for, once its session is loaded. */
  hold?: () => Promise<unknown>
}

/** Answers with the session's user. `?user=` sets it, and `?do=` is `logout`, `regenerate` or `save`. */
export async function startApp(library: Library, settings: Settings) {
  const { maxAge, rolling = false, hold, ...options } = settings
  const { app, store } = (library === 'koa-session' ? koaApp : expressApp)(options, {
    maxAge,
    rolling,
    hold,
  })
  const server: Server = app.listen(0, '127.0.0.1')
  await once(server, 'listening')
  return { server, store, port: (server.address() as { port: number }).port }
}

function expressApp(options: SessionStoreOptions, { maxAge, rolling, hold }: Settings) {
  const store = expressSessionStore(options)
  const app = express()
  const always = { secret: 'test', resave: false, saveUninitialized: false }
  app.use(expressSession({ ...always, store, rolling, cookie: { maxAge } }))
  app.use(async (req, res) => {
    const call = (name) =>
      new Promise((resolve, reject) =>
        req.session[name]((error) => (error ? reject(error) : resolve(undefined))),
      )
    if ('slow' in req.query) await hold?.()
    if (req.query.do) await call(req.query.do === 'logout' ? 'destroy' : req.query.do)
    if (req.query.user) req.session.user = req.query.user
    res.send(req.session?.user ?? 'nobody')
  })
  app.use((error, _req, res, _next) => res.status(500).send(error.code))
  return { app, store }
}

function koaApp(options: SessionStoreOptions, { maxAge, rolling, hold }: Settings) {
  const store = koaSessionStore(options)
  const app = new Koa({ keys: ['test'] })
  app.use((ctx, next) =>
    next().catch((error) => Object.assign(ctx, { status: 500, body: error.code })),
  )
  app.use(koaSession({ store, rolling, maxAge: maxAge ?? 'session' }, app))
  app.use(async (ctx) => {
    if ('slow' in ctx.query) await hold?.()
    if (ctx.query.do === 'logout') ctx.session = null
    else if (ctx.query.do) await ctx.session[ctx.query.do]()
    if (ctx.query.user) ctx.session.user = ctx.query.user
    ctx.body = ctx.session?.user ?? 'nobody'
  })
  return { app, store }
}
