import type { NestInterceptor, Type } from '@nestjs/common'
import {
  INTERCEPTORS_METADATA,
  PATH_METADATA,
  RENDER_METADATA,
  SSE_METADATA,
} from '@nestjs/common/constants.js'
import { MetadataScanner, type ModulesContainer } from '@nestjs/core'
import type { AdapterApi, Entrance } from '../../src/output/adapter-api.js'

/** The key of what `@Cached` was given. */
export const OPTIONS = 'http-output-cache:options'

export interface CachedRoute {
  readonly enter: Entrance
  /** Its controller or its method has interceptors of the app's. */
  readonly hasInterceptors: boolean
  /** Its handler returns a template's values, not a body. */
  readonly hasTemplate: boolean
}

/** By controller, then by method: controllers that inherit a method each have their own pages. */
export type Routes = ReadonlyMap<object, ReadonlyMap<object, CachedRoute>>

/** Checks the options of every cached route, and makes `innermost` its last interceptor. */
export function mountRoutes(
  api: AdapterApi,
  modules: ModulesContainer,
  innermost: NestInterceptor,
): Routes {
  const routes = new Map<object, Map<object, CachedRoute>>()
  const controllers = [...modules.values()].flatMap((each) => [...each.controllers.values()])
  for (const controller of new Set(controllers.map(({ metatype }) => metatype as Type))) {
    const scope: unknown = Reflect.getMetadata(OPTIONS, controller)
    const scopes = scope === undefined ? [] : [scope]
    if (scope !== undefined) naming(controller.name, () => api.checkScope(scope))
    for (const name of new MetadataScanner().getAllMethodNames(controller.prototype)) {
      const method: object = controller.prototype[name]
      const has = (key: string): boolean => Reflect.hasMetadata(key, method)
      const layers = has(OPTIONS) ? [...scopes, Reflect.getMetadata(OPTIONS, method)] : scopes
      if (layers.length === 0 || !has(PATH_METADATA) || has(SSE_METADATA)) continue
      const own = interceptorsOf(method).filter((each) => each !== innermost)
      Reflect.defineMetadata(INTERCEPTORS_METADATA, [...own, innermost], method)
      const route: CachedRoute = {
        enter: naming(`${controller.name}.${name}`, () =>
          api.mount(layers.at(-1), layers.slice(0, -1)),
        ),
        hasInterceptors: own.length + interceptorsOf(controller).length > 0,
        hasTemplate: has(RENDER_METADATA),
      }
      routes.set(controller, (routes.get(controller) ?? new Map()).set(method, route))
    }
  }
  return routes
}

function interceptorsOf(target: object): unknown[] {
  return Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []
}

/** The stack of an error at start does not lead to the decorator, so its message names the place. */
function naming<T>(place: string, work: () => T): T {
  try {
    return work()
  } catch (error) {
    const { message } = error as Error
    throw Object.assign(error as Error, { message: `@Cached on ${place}: ${message}` })
  }
}
