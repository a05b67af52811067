import type { Native } from './framework.js'
import { hostedFramework, type Plan } from './hosted.js'

/** The other frameworks take text for HTML. */
export function typed(response: Native, body: unknown): unknown {
  if (
    typeof body === 'string' &&
    !response.hasHeader('content-type') &&
    response.statusCode !== 304
  )
    response.type('text/html')
  return body
}

export const serverOptions = (plan: Plan) => ({
  trustProxy: plan.trustsProxy,
  routerOptions: { caseSensitive: false, ignoreTrailingSlash: true, maxParamLength: 1e5 },
})

export function takeAnyRequest(app: Native): void {
  app.addHttpMethod('M-SEARCH')
  // Bodies are left to the tests' own parsers.
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', (_request: Native, _payload: Native, done: Native) => done(null))
}

export const fastifyFramework = hostedFramework('Fastify', 'fastify', async (plan) => {
  // Not at the top, so that only the files which start such an app pay for loading it.
  const { default: Fastify } = await import('fastify')
  const { fastifyCache } = await import('../../adapters/fastify.js')
  const app = Fastify(serverOptions(plan))
  await app.register(fastifyCache, { cache: plan.cache })
  takeAnyRequest(app)
  app.setErrorHandler((error, _request, reply) => {
    if (plan.fail(reply.raw)) reply.hijack()
    else if (reply.raw.headersSent) reply.raw.destroy()
    else throw error
  })
  const route = {
    config: { outputCache: plan.options },
    preHandler(request: Native, reply: Native, done: Native) {
      plan
        .run(request, reply)
        .then((outcome) =>
          outcome === 'reached' ? done() : reply.send(typed(reply, outcome.body)),
        )
        .catch(done)
    },
    handler: async (request: Native, reply: Native) =>
      typed(reply, ((await plan.run(request, reply)) as Native).body),
  }
  for (const path of plan.paths.length > 0 ? plan.paths : ['*']) app.all(path, route)
  await app.ready()
  return app.routing
})
