import assert from 'node:assert/strict'
import { test } from 'node:test'
import Fastify from 'fastify'
import { createOutputCache } from 'http-output-cache'
import {
  type FastifyCacheOptions,
  type FastifyRouteOptions,
  fastifyCache,
} from 'http-output-cache/fastify'

test('fastifyCache', async () => {
  const options: FastifyCacheOptions = { cache: createOutputCache(), policy: { duration: 60 } }
  const outputCache: FastifyRouteOptions = { when: ({ native }) => !native.is404 }
  const app = Fastify()
  let runs = 0
  await app.register(fastifyCache, options)
  app.get('/', { config: { outputCache } }, async (_request, reply) => {
    reply.outputCache.tag('page')
    return String(++runs)
  })
  assert.deepEqual([(await app.inject('/')).body, (await app.inject('/')).body], ['1', '1'])
})
