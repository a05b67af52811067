/** The three places where NestJS hands a request to its `Visit`. */
import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common'
import type { AbstractHttpAdapter, ApplicationConfig } from '@nestjs/core'
import type { Observable } from 'rxjs'
import type { MaybePromise } from '../../src/maybe-promise.js'
import type { Routes } from './routes.js'
import { Visit } from './visit.js'

/** Registered, so that both builds of the package know it. */
const VISIT: unique symbol = Symbol.for('http-output-cache.nest.visit')

type Visited = { [VISIT]?: Visit } | undefined

/** The first global interceptor. It sends a hit once the app's interceptors are done. */
export class Outermost implements NestInterceptor {
  constructor(
    private readonly routes: Routes,
    private readonly config: ApplicationConfig,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): MaybePromise<Observable<unknown>> {
    const { routes, config } = this
    const route = routes.get(context.getClass())?.get(context.getHandler())
    if (!route || context.getType() !== 'http') return next.handle()
    const response = context.getArgByIndex(1)
    const visit = new Visit(route, context.getArgByIndex(0), response)
    response[VISIT] = visit
    const globals =
      config.getGlobalInterceptors().length + config.getGlobalRequestInterceptors().length
    return route.hasInterceptors || globals > 1 ? visit.around(next) : visit.alone(next)
  }
}

/** The last interceptor of each cached route. It looks the page up. */
export const INNERMOST: NestInterceptor = {
  intercept: (context, next) =>
    context.getArgByIndex<Visited>(1)?.[VISIT]?.inside(next) ?? next.handle(),
}

/**
 * NestJS writes a response after the last interceptor, whatever that has done. This keeps it from
 * writing over a hit, and lets the cache hear of a value that cannot be written.
 */
export function watchReplies(adapter: AbstractHttpAdapter): void {
  for (const name of ['reply', 'render', 'redirect'] as const) {
    const write = adapter[name] as (...args: unknown[]) => unknown
    adapter[name] = (response: Visited, ...rest: unknown[]): unknown => {
      const visit = response?.[VISIT]
      try {
        return visit?.isAnswered ? undefined : write.call(adapter, response, ...rest)
      } catch (error) {
        visit?.fail(error)
        throw error
      }
    }
  }
}
