import { expect, test } from 'vitest'
import { compileErrors } from './compile.js'

const ADAPTERS = {
  express: {
    imports: `import { expressCache as mount } from 'http-output-cache/express'
      import type { Request as Native } from 'express'
      type InProfiles = Native`,
    use: (cache, options) => `mount(${cache})(${options})`,
  },
  koa: {
    imports: `import { koaCache as mount } from 'http-output-cache/koa'
      import type { Context as Native } from 'koa'
      type InProfiles = Native`,
    use: (cache, options) => `mount(${cache})(${options})`,
  },
  hono: {
    imports: `import { honoCache as mount } from 'http-output-cache/hono'
      import { type Context as Native, Hono } from 'hono'
      type InProfiles = Native
      new Hono<{ Variables: { user: string } }>().get('/:id', mount(createOutputCache())(), (c) => {
        isA<import('http-output-cache').ResponseCache>()(c.var.outputCache) satisfies true
        const id = c.req.param('id')
        isA<string>()(id) satisfies true
        return c.text(c.var.user)
      })`,
    use: (cache, options) => `mount(${cache})(${options})`,
  },
  fetch: {
    imports: `import { fetchCache, outputCacheOf } from 'http-output-cache/fetch'
      type Native = Request
      type InProfiles = Native
      class Routed extends Request { params = { id: '' } }
      const handle = fetchCache(
        createOutputCache(),
        (request: Routed, env: { name: string }) => {
          outputCacheOf(request).tag(request.params.id)
          return new Response(env.name)
        },
        { when: (request) => isA<Routed>()(request.native) satisfies true },
      )
      isA<(request: Routed, env: { name: string }) => Promise<Response>>()(handle) satisfies true`,
    use: (cache, options) =>
      `fetchCache(${cache}, (request) => new Response(request.url), ${options})`,
  },
  node: {
    imports: `import { nodeCache } from 'http-output-cache/node'
      import type { IncomingMessage as Native } from 'node:http'
      type InProfiles = unknown`,
    use: (cache, options) =>
      `nodeCache(${cache}, (_, res) => res.outputCache.tag('a'), ${options})`,
  },
}

const rejected = (code: string) => `// @ts-expect-error\n${code}`

// A program for each, because importing an adapter is what gives `native` its type in profiles.
test.each(Object.entries(ADAPTERS))(
  'the compiler checks profile names and requests under %s',
  { timeout: 120_000 },
  async (name, { imports, use }) => {
    const hasDecorator = name === 'express' || name === 'koa'
    const knowsProduct = (cache: string) => `
      ${use(cache, "'product'")}
      ${use(cache, "{ profile: 'product', duration: 5 }")}
      ${use(cache, 'false')}
      ${rejected(use(cache, "'prodcut'"))}
      ${rejected(use(cache, "{ profile: 'prodcut' }"))}
      ${name === 'node' ? `nodeCache(${cache}, () => {})` : ''}
      ${hasDecorator ? `mount(${cache}).route('product')` : ''}
      ${hasDecorator ? rejected(`mount(${cache}).route('prodcut')`) : ''}`

    const program = `
      import { createOutputCache, loadConfig } from 'http-output-cache'
      ${imports}
      type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false
      declare function isA<Expected>(): <T>(value: T) => Same<T, Expected>

      const plain = createOutputCache({ profiles: { product: { duration: 60 }, news: {} } })
      ${knowsProduct('plain')}
      plain.setProfiles({ product: { when: (request) => request.query.has('a') }, news: {} })
      plain.setProfiles(loadConfig('cache.json').profiles)
      ${rejected('plain.setProfiles({ product: {} })')}
      ${rejected('plain.setProfiles({ product: {}, news: {}, nesw: {} })')}
      ${use('plain', '{ when: (request) => isA<Native>()(request.native) satisfies true }')}

      const inline = createOutputCache({
        profiles: {
          product: {
            when: (request) => isA<InProfiles>()(request.native) satisfies true,
            tags: (request) => [request.path],
            varyByCustom: async (request) => request.cookie('theme') ?? '',
            validate: (_, entry) => (entry.age > 5 ? 'invalid' : 'valid'),
          },
          offer: { profile: 'product', location: 'server' },
        },
        customVary: { a: (request) => String(isA<InProfiles>()(request.native) satisfies true) },
      })
      ${knowsProduct('inline')}
      ${use('inline', "'offer'")}
      ${rejected('createOutputCache({ profiles: { product: { duraton: 5 } } })')}
      createOutputCache({ defaults: { profile: 'product' }, profiles: { product: {}, news: {} } })

      const loaded = createOutputCache({ ...loadConfig('cache.json'), cacheStatus: false })
      ${use('loaded', "'anything'")}
      loaded.setProfiles(loadConfig('cache.json').profiles)

      const stated = createOutputCache({ ...loadConfig<'product'>('cache.json') })
      ${knowsProduct('stated')}

      const config = loadConfig<'news'>('cache.json')
      const mixed = createOutputCache({
        ...config,
        profiles: { ...config.profiles, product: { when: (request) => request.path !== '/' } },
      })
      ${knowsProduct('mixed')}
      ${use('mixed', "'news'")}
    `
    const lines = program.split('\n')
    const errors = await compileErrors({ 'app.ts': program })
    const withCode = (error: string) => {
      const line = Number(/\((\d+),/.exec(error)?.[1])
      return `${error}\n${lines.slice(line - 1, line + 1).join('\n')}`
    }
    expect(errors.map(withCode)).toEqual([])
  },
)
