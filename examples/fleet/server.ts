// One server of the fleet. Nothing here knows how many others there are.
import type { AddressInfo } from 'node:net'
import express from 'express'
import session from 'express-session'
import { createOutputCache, memoryStore } from 'http-output-cache'
import { expressCache } from 'http-output-cache/express'
import { redisStore } from 'http-output-cache/redis'
import { expressSessionStore } from 'http-output-cache/session'
import { Redis } from 'ioredis'

declare module 'express-session' {
  interface SessionData {
    visits: number
  }
}

const { NAME = 'server', PORT = '3000', REDIS_URL, SESSION_SECRET } = process.env
if (!REDIS_URL || !SESSION_SECRET) {
  throw new Error('Set REDIS_URL and SESSION_SECRET, or run main.ts, which starts a Redis')
}

const client = new Redis(REDIS_URL)
client.on('error', (error) => console.error(`${NAME}: Redis: ${error.message}`))

const cache = createOutputCache({
  layers: [memoryStore(), redisStore({ client, prefix: 'fleet-example:' })],
  // The servers are asked on their own ports. Behind a load balancer they would see one host.
  defaults: { varyByHost: false },
})
cache.on('error', (error) => console.error(`${NAME}: ${error.message}`))
cache.on('invalidate', ({ origin, tags }) =>
  console.log(`${NAME}: ${origin} invalidation of ${tags}`),
)

const cached = expressCache(cache)
const app = express()

// No invalidation reaches a browser's copy, so this page is kept on the servers alone.
app.get('/news', cached({ duration: '10m', location: 'server', tags: ['news'] }), (_req, res) => {
  res.type('text').send(`Rendered by ${NAME} at ${new Date().toISOString()}\n`)
})

app.post('/news', async (_req, res) => {
  try {
    await cache.invalidateTags(['news'])
    res.type('text').send('Invalidated on every server\n')
  } catch (error) {
    if ((error as { code?: string }).code !== 'ERR_OUTPUT_CACHE_UNDELIVERED') throw error
    res.status(202).type('text').send('Invalidated here; the others follow once Redis is back\n')
  }
})

const sessions = session({
  store: expressSessionStore({
    layers: [redisStore({ client, prefix: 'fleet-sessions:', timeout: '1s' })],
    duration: '20m',
    onError: (error) => console.error(`${NAME}: sessions: ${error.message}`),
  }),
  secret: SESSION_SECRET,
  resave: false,
  saveUninitialized: false,
  // A request with this cookie would go around the cache, so /news is not sent it.
  cookie: { path: '/visits' },
})

app.get('/visits', sessions, (req, res) => {
  req.session.visits = (req.session.visits ?? 0) + 1
  res.type('text').send(`Visit ${req.session.visits}, counted by ${NAME}\n`)
})

app.get('/stats', (_req, res) => {
  res.json(cache.stats())
})

const server = app.listen(Number(PORT), '127.0.0.1', (error) => {
  if (error) throw error
  console.log(`${NAME}: http://127.0.0.1:${(server.address() as AddressInfo).port}/news`)
})
