import { expect, test } from 'vitest'
import { compileErrors } from './compile.js'

const CACHE = `import { createOutputCache } from 'http-output-cache'
  const cache = createOutputCache({
    profiles: { product: { duration: 60, when: (request) => request.path !== '/' } },
  })`

test("Fastify's routes know the registered profiles and their request", async () => {
  const app = `${CACHE}
    import Fastify from 'fastify'
    import { fastifyCache } from 'http-output-cache/fastify'
    declare module 'http-output-cache/fastify' {
      interface Register { cache: typeof cache }
    }
    const app = Fastify()
    await app.register(fastifyCache, { cache, policy: { when: ({ native }) => !native.is404 } })
    await Fastify({ http2: true }).register(fastifyCache, { cache, policy: 'product' })
    app.get('/', { config: { outputCache: 'product' } }, (_, reply) => reply.outputCache.tag('a'))
    app.get('/', { config: { outputCache: { when: ({ native }) => !native.is404 } } }, () => '')
    // @ts-expect-error
    app.get('/', { config: { outputCache: 'prodcut' } }, () => '')
    // @ts-expect-error
    app.get('/', { config: { outputCache: { when: ({ native }) => native.xhr } } }, () => '')
    // @ts-expect-error
    app.register(fastifyCache, { cache, policy: 'prodcut' })`
  expect(await compileErrors({ 'app.ts': app })).toEqual([])
}, 120_000)

test('@Cached knows the registered profiles and request', async () => {
  const app = `${CACHE}
    import { Cached, OutputCacheModule } from 'http-output-cache/nest'
    import type { FastifyReply, FastifyRequest } from 'fastify'
    declare module 'http-output-cache/nest' {
      interface Register { cache: typeof cache; request: FastifyRequest }
    }
    OutputCacheModule.forRoot({ cache })
    OutputCacheModule.forRootAsync({ useFactory: async (release: string) => ({ release }) })
    @Cached('product')
    class Pages {
      @Cached({ when: ({ native }) => !native.is404 })
      show(reply: FastifyReply) { reply.outputCache.tag('a') }
    }
    // @ts-expect-error
    Cached('prodcut')
    // @ts-expect-error
    Cached({ when: ({ native }) => native.xhr })`
  expect(await compileErrors({ 'app.ts': app }, { experimentalDecorators: true })).toEqual([])
}, 120_000)
