import Fastify from 'fastify'
import { createOutputCache } from 'http-output-cache'
import { fastifyCache } from 'http-output-cache/fastify'
import { expect, onTestFinished } from 'vitest'
import { type RequestHeaders, send } from '../support/client.js'
import type { Native } from '../support/framework.js'

export const withCache = (outputCache) => ({ config: { outputCache } })

export const ARTICLE = 'All the news that fits. '.repeat(200)

/** An app that has not registered the plugin yet. `page` declares a cached route that counts its runs. */
export function createApp(cacheOptions: Native = {}, serverOptions: Native = {}) {
  const clock = { now: Date.now() }
  const cache = createOutputCache({ now: () => clock.now, ...cacheOptions })
  const app: Native = Fastify({ forceCloseConnections: true, ...serverOptions })
  const errors: unknown[] = []
  cache.on('error', (error) => errors.push(error))
  onTestFinished(async () => {
    await app.close()
    await cache.close()
    expect(errors).toEqual([])
  })
  let port: Promise<number> | undefined
  const site = {
    ...{ app, cache, clock, errors },
    runs: 0,
    register: (policy?: Native, scope = app) => scope.register(fastifyCache, { cache, policy }),
    page(path: string, handler?: Native, options: Native = {}, scope = app) {
      const route = { config: { outputCache: { duration: 60 } }, ...options }
      scope.get(path, route, (request: Native, reply: Native) => {
        site.runs++
        return handler ? handler(request, reply) : `run ${site.runs}`
      })
    },
    listen() {
      port ??= app.listen({ host: '127.0.0.1', port: 0 }).then(() => app.server.address().port)
      return port as Promise<number>
    },
    get: (path: string, headers: RequestHeaders = {}, method = 'GET') =>
      send(site.listen(), path, { headers, method }),
    async texts(path: string, ...asks: RequestHeaders[]) {
      const texts: string[] = []
      for (const headers of asks) texts.push((await site.get(path, headers)).text)
      return texts
    },
    stored: () => new Promise((resolve) => cache.on('store', resolve)),
  }
  return site
}
