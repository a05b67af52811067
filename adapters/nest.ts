import {
  applyDecorators,
  Catch,
  ConfigurableModuleBuilder,
  type DynamicModule,
  type FactoryProvider,
  Inject,
  Module,
  type ModuleMetadata,
  SetMetadata,
  type Type,
  UseFilters,
} from '@nestjs/common'
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core'
import { createOutputCache, type OutputCache } from '../src/cache.js'
import { conflict, invalid } from '../src/options/check.js'
import { adapterApiOf } from '../src/output/adapter-api.js'
import type { ResponseCache } from '../src/output/api/response-cache.js'
import type { AnyNative } from '../src/policy/callbacks.js'
import type { OutputCacheOptions, RouteOptions } from '../src/policy/options.js'
import { INNERMOST, Outermost, watchReplies } from './nest/interceptors.js'
import { mountRoutes, OPTIONS } from './nest/routes.js'
import type { ProfileOf } from './profile-names.js'

/**
 * Tells the compiler of the app's cache and of its platform's request, so that it checks profile
 * names and types `request.native`.
 *
 * @example
 * declare module 'http-output-cache/nest' {
 *   interface Register {
 *     cache: typeof cache
 *     request: import('express').Request
 *   }
 * }
 */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface Register {}

/** The request of the app's platform, where `Register` names it. */
type Native = Register extends { request: infer Request } ? Request : AnyNative

/** Options, the name of a profile, or `false` to opt out. */
export type NestRouteOptions<Profile extends string = ProfileOf<Register>> =
  RouteOptions<Native, Profile> | Profile | false

/** A cache that its owner closes, or the options for one that the module makes and closes. */
export type OutputCacheModuleOptions = { cache: OutputCache } | OutputCacheOptions

/** The class of `useClass` or `useExisting`. */
export interface OutputCacheOptionsFactory {
  /** NestJS calls it once, as the app starts. */
  createOutputCacheOptions(): OutputCacheModuleOptions | Promise<OutputCacheModuleOptions>
}

/** Where `forRootAsync` gets its options: from one of `useFactory`, `useClass` and `useExisting`. */
export interface OutputCacheModuleAsyncOptions
  extends Pick<ModuleMetadata, 'imports'>,
    Partial<Pick<FactoryProvider<OutputCacheModuleOptions>, 'useFactory' | 'inject'>> {
  /** A class that the module constructs, and asks for the options. Default: none. */
  useClass?: Type<OutputCacheOptionsFactory>
  /** A provider from one of `imports`, which is asked for the options. Default: none. */
  useExisting?: Type<OutputCacheOptionsFactory>
}

declare global {
  namespace Express {
    interface Response {
      /** This response's cache policy. Present once any `cached()` has run. */
      outputCache: ResponseCache
    }
  }
}

declare module 'fastify' {
  interface FastifyReply {
    /** This response's cache policy. Present in the handler of a cached route. */
    outputCache: ResponseCache
  }
}

/**
 * The cache's injection token, for `inject` lists and for `overrideProvider` in tests.
 *
 * @example
 * const provider = { provide: 'pages', useExisting: OUTPUT_CACHE }
 */
export const OUTPUT_CACHE: unique symbol = Symbol.for('OUTPUT_CACHE of OutputCacheModule.forRoot')

/**
 * Injects the module's cache.
 *
 * @example
 * ```ts
 * import type { OutputCache } from 'http-output-cache'
 *
 * class Editor {
 *   constructor(@InjectOutputCache() private readonly cache: OutputCache) {}
 * }
 * ```
 */
export function InjectOutputCache(): PropertyDecorator & ParameterDecorator {
  return Inject(OUTPUT_CACHE)
}

/** A filter that catches nothing. NestJS has to construct it, and so fails at start without the module. */
class CachedRoute {
  catch(): void {}
}
Catch(CachedRoute)(CachedRoute)
InjectOutputCache()(CachedRoute, undefined, 0)

/**
 * Caches a route, or every route of a controller. A method's options build on its controller's. The
 * lookup comes after all guards and interceptors.
 *
 * @example
 * ```ts
 * import { Get } from '@nestjs/common'
 *
 * class Products {
 *   @Get(':id')
 *   @Cached({ duration: 60 })
 *   show() {}
 * }
 * ```
 */
export function Cached(options: NestRouteOptions = {}): MethodDecorator & ClassDecorator {
  return applyDecorators(SetMetadata(OPTIONS, options), UseFilters(CachedRoute))
}

const { ConfigurableModuleClass: Base, MODULE_OPTIONS_TOKEN: GIVEN } =
  new ConfigurableModuleBuilder<OutputCacheModuleOptions>()
    .setFactoryMethodName('createOutputCacheOptions')
    .build()

/** Makes the cache available to the whole app. Import it once, in the root module. */
// biome-ignore lint/complexity/noStaticOnlyClass: NestJS modules are classes
export class OutputCacheModule {
  /**
   * Takes a cache, or the options to make one with.
   *
   * @example
   * ```ts
   * import { Module } from '@nestjs/common'
   * import { OutputCacheModule } from 'http-output-cache/nest'
   *
   * @Module({ imports: [OutputCacheModule.forRoot({ cache })] })
   * class AppModule {}
   * ```
   */
  static forRoot(options: OutputCacheModuleOptions = {}): DynamicModule {
    return OutputCacheModule.forRootAsync({ useFactory: () => options })
  }

  /**
   * Gets the cache, or the options to make one with, from other providers.
   *
   * @example
   * import { OutputCacheModule } from 'http-output-cache/nest'
   *
   * OutputCacheModule.forRootAsync({
   *   inject: ['COMMIT'],
   *   useFactory: (release: string) => ({ release }),
   * })
   */
  static forRootAsync(options: OutputCacheModuleAsyncOptions): DynamicModule {
    if (!(options?.useFactory ?? options?.useClass ?? options?.useExisting))
      invalid('forRootAsync', options, 'one of useFactory, useClass and useExisting')
    return { ...Base.registerAsync(options), module: OutputCacheModule, global: true }
  }
}

function cacheOf(options: OutputCacheModuleOptions): OutputCache {
  if (!hasCache(options)) return createOutputCache(options)
  const { cache, ...rest } = options
  for (const name of Object.keys(rest)) conflict(name, 'cannot be given together with "cache"')
  adapterApiOf(cache)
  return cache
}

function hasCache(options: OutputCacheModuleOptions): options is { cache: OutputCache } {
  return 'cache' in Object(options)
}

/** Runs as providers are made, which is before NestJS reads the interceptors of its routes. */
function install(
  given: OutputCacheModuleOptions,
  cache: OutputCache,
  modules: ModulesContainer,
  config: ApplicationConfig,
  host: HttpAdapterHost,
): object {
  const routes = mountRoutes(adapterApiOf(cache), modules, INNERMOST)
  if (routes.size > 0) config.getGlobalInterceptors().unshift(new Outermost(routes, config))
  return {
    onModuleInit: () => host.httpAdapter && watchReplies(host.httpAdapter),
    // By now the server has answered its last request.
    onApplicationShutdown: () => (hasCache(given) ? undefined : cache.close()),
  }
}

Module({
  providers: [
    { provide: OUTPUT_CACHE, useFactory: cacheOf, inject: [GIVEN] },
    {
      provide: 'OutputCacheLifecycle',
      useFactory: install,
      inject: [GIVEN, OUTPUT_CACHE, ModulesContainer, ApplicationConfig, HttpAdapterHost],
    },
  ],
  exports: [OUTPUT_CACHE],
})(OutputCacheModule)
