import assert from 'node:assert/strict'
import { once } from 'node:events'
import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { test } from 'node:test'
import express from 'express'
import expressSession from 'express-session'
import { memoryStore } from 'http-output-cache'
import {
  type ExpressSessionStore,
  expressSessionStore,
  type KoaSessionStore,
  koaSessionStore,
  type SessionStoreOptions,
} from 'http-output-cache/session'
import Koa from 'koa'
import { createSession } from 'koa-session'

declare module 'express-session' {
  interface SessionData {
    visits: number
  }
}

const options = (): SessionStoreOptions => ({
  layers: [memoryStore()],
  duration: '20m',
  onError: (error) => assert.fail(error.code),
  now: Date.now,
})

async function secondVisit(server: Server): Promise<string> {
  await once(server, 'listening')
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/`
  const first = await fetch(url)
  await first.text()
  const cookies = first.headers.getSetCookie().map((line) => line.split(';')[0])
  const text = await (await fetch(url, { headers: { cookie: cookies.join('; ') } })).text()
  server.close().closeAllConnections()
  return text
}

test('expressSessionStore', async () => {
  const store: ExpressSessionStore = expressSessionStore(options())
  const app = express()
  app.use(expressSession({ store, secret: 'test', resave: false, saveUninitialized: false }))
  app.use((req, res) => {
    req.session.visits = (req.session.visits ?? 0) + 1
    res.json(req.session.visits)
  })
  assert.equal(await secondVisit(app.listen(0, '127.0.0.1')), '2')
  await store.close()
})

test('koaSessionStore', async () => {
  const store: KoaSessionStore = koaSessionStore(options())
  const app = new Koa({ keys: ['test'] })
  app.use(createSession({ store }, app))
  app.use((ctx) => {
    ctx.session.visits = (ctx.session.visits ?? 0) + 1
    ctx.body = String(ctx.session.visits)
  })
  assert.equal(await secondVisit(app.listen(0, '127.0.0.1')), '2')
  await store.close()
})
