import { Readable } from 'node:stream'
import { serverOptions, takeAnyRequest, typed } from './fastify.js'
import type { Native } from './framework.js'
import { hostedFramework } from './hosted.js'

/** For a handler or a guard that has answered through the response. */
const never = () => new Promise(() => {})

export function nestFramework(platform: 'Express' | 'Fastify') {
  const isFastify = platform === 'Fastify'
  // On Fastify a page goes through the same code as the plugin's, and so has the same limits.
  return hostedFramework(
    `NestJS 11 on ${platform}`,
    isFastify ? 'fastify' : 'nest',
    async (plan) => {
      // Not at the top, so that only the files which start such an app pay for loading it.
      const nest: Native = await import('@nestjs/common')
      const { NestFactory } = await import('@nestjs/core')
      const { Cached, OutputCacheModule } = await import('../../adapters/nest.js')
      const adapter: Native = isFastify
        ? new (await import('@nestjs/platform-fastify')).FastifyAdapter(serverOptions(plan))
        : new (await import('@nestjs/platform-express')).ExpressAdapter()

      class Pages {
        async answer(request: Native, response: Native) {
          const { body } = (await plan.run(request, response)) as Native
          if (isFastify) return typed(response, body)
          if (body instanceof Readable) return new nest.StreamableFile(body.on('error', () => {}))
          return Buffer.isBuffer(body) ? never(response.send(body)) : body
        }
      }
      const guard = {
        async canActivate(context: Native) {
          if (plan.options === undefined) return true
          const [request, response] = context.getArgs()
          const outcome = await plan.run(request, response)
          if (outcome === 'reached') return true
          if (outcome.body instanceof Readable && !isFastify) outcome.body.pipe(response)
          else response.send(typed(response, outcome.body))
          return never()
        },
      }
      const filter = {
        catch(error: Native, host: Native) {
          const response = host.getArgByIndex(1)
          const res = response.raw ?? response
          if (plan.fail(res)) response.hijack?.()
          else if (res.headersSent) res.destroy()
          else {
            res.removeHeader('content-length')
            response.status(error?.status ?? error?.statusCode ?? 500)
            response.type('text/plain').send('Failed')
          }
        },
      }
      const everyPath = isFastify ? '*' : '{*path}'
      const decorators = [
        nest.All(plan.paths.length > 0 ? plan.paths : everyPath),
        nest.UseGuards(guard),
        nest.UseFilters(filter),
        ...(plan.options === undefined ? [] : [Cached(plan.options)]),
      ]
      Reflect.decorate(decorators, Pages.prototype, 'answer', {
        ...Object.getOwnPropertyDescriptor(Pages.prototype, 'answer'),
      })
      nest.Req()(Pages.prototype, 'answer', 0)
      nest.Res({ passthrough: true })(Pages.prototype, 'answer', 1)
      nest.Controller()(Pages)
      class App {}
      const imports = [OutputCacheModule.forRoot({ cache: plan.cache })]
      nest.Module({ imports, controllers: [Pages] })(App)

      const instance = adapter.getInstance()
      if (isFastify) takeAnyRequest(instance)
      else instance.set('trust proxy', plan.trustsProxy).disable('etag').disable('x-powered-by')
      const options = { logger: false, bodyParser: false, abortOnError: false } as const
      await (await NestFactory.create(App, adapter, options)).init()
      return isFastify ? (await instance.ready()).routing : instance
    },
  )
}
