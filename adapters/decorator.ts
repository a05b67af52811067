import type { IncomingMessage, ServerResponse } from 'node:http'
import { OutputCacheError } from '../src/errors.js'
import { invalid } from '../src/options/check.js'

// biome-ignore lint/suspicious/noExplicitAny: only `any` matches every method signature
export type AnyMethod = (this: any, ...args: any[]) => unknown

/** A method decorator for standard decorators and for `experimentalDecorators`. */
export interface RouteDecorator {
  /** As a standard decorator. */
  <Method extends AnyMethod>(method: Method, context: ClassMethodDecoratorContext): Method
  /** Under `experimentalDecorators`. */
  (target: object, name: string | symbol, descriptor: PropertyDescriptor): PropertyDescriptor
}

/** What `reflect-metadata` adds to `Reflect`, in an app that loads it. */
interface Metadata {
  getOwnMetadataKeys?(target: object): unknown[]
  getOwnMetadata(key: unknown, target: object): unknown
  defineMetadata(key: unknown, value: unknown, target: object): void
}

/** These describe the wrapper itself. Express tells a handler from an error handler by `length`. */
const NOT_COPIED: readonly PropertyKey[] = ['length', 'prototype', 'arguments', 'caller']

export function routeDecorator(wrap: (method: AnyMethod) => AnyMethod): RouteDecorator {
  const decorate = (method: unknown): AnyMethod => {
    if (typeof method !== 'function') invalid('cached.route', method, 'a method to decorate')
    return withMarksOf(method, wrap(method as AnyMethod))
  }
  return ((target: unknown, context: unknown, descriptor?: PropertyDescriptor) =>
    typeof context === 'object'
      ? decorate(target)
      : {
          ...descriptor,
          value: decorate(descriptor?.value),
        }) as RouteDecorator
}

/** Other decorators leave routes and guards on the method, where their framework looks for them. */
function withMarksOf(method: object, wrapper: AnyMethod): AnyMethod {
  for (const key of Reflect.ownKeys(method)) {
    const descriptor = Object.getOwnPropertyDescriptor(method, key)
    if (descriptor && !NOT_COPIED.includes(key)) Object.defineProperty(wrapper, key, descriptor)
  }
  const metadata = Reflect as unknown as Metadata
  for (const key of metadata.getOwnMetadataKeys?.(method) ?? []) {
    metadata.defineMetadata(key, metadata.getOwnMetadata(key, method), wrapper)
  }
  return wrapper
}

/** Throws unless a call of `method` brought a request and its response. */
export function checkCall(
  method: AnyMethod,
  expected: string,
  req: Partial<IncomingMessage> | undefined,
  res: Partial<ServerResponse> | undefined,
): void {
  if (req?.headers && typeof res?.setHeader === 'function') return
  throw new OutputCacheError(
    'ERR_OUTPUT_CACHE_CONFLICT',
    `@cached.route cannot cache the method "${method.name}": its arguments must start with ` +
      `${expected}. Pass the request, or mount cached() as middleware of the route.`,
    { option: 'cached.route' },
  )
}
