import type { RequestListener } from 'node:http'
import compress from '@fastify/compress'
import cors from '@fastify/cors'
import helmet from '@fastify/helmet'
import Fastify, { type FastifyInstance, type RouteHandlerMethod } from 'fastify'
import { HTML, ROUTE } from '../workloads.js'
import { type App, pageHeaders, SECONDS, type Site } from './site.js'

async function stackOf(site: Site): Promise<FastifyInstance> {
  const app = Fastify()
  await app.register(helmet).register(cors)
  if (site.compresses) await app.register(compress)
  return app
}

async function listenerOf(app: FastifyInstance): Promise<RequestListener> {
  await app.ready()
  return app.routing
}

function renderer(site: Site): RouteHandlerMethod {
  return (request, reply) => {
    reply.type(HTML).send(site.render(request.url))
  }
}

export const ours: App = async (site) => {
  const { fastifyCache } = await import('http-output-cache/fastify')
  const app = await stackOf(site)
  await app.register(fastifyCache, { cache: await site.createCache() })
  return listenerOf(app.get(ROUTE, { config: { outputCache: site.policy } }, renderer(site)))
}

export const prepared: App = async (site) => {
  const find = site.prepared((response) => ({ head: pageHeaders(response), body: response.body }))
  const app = await stackOf(site)
  app.get(ROUTE, (request, reply) => {
    const { head, body } = find(request.url)
    reply.headers(head).send(body)
  })
  return listenerOf(app)
}

export const lcache: App = async (site) => {
  const { default: library } = await import('fastify-lcache')
  const app = await stackOf(site)
  await app.register(library.default, { ttlInMinutes: SECONDS / 60 })
  return listenerOf(app.get(ROUTE, renderer(site)))
}
