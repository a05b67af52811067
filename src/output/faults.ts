import { fault } from '../errors.js'
import { attempt, type MaybePromise } from '../maybe-promise.js'
import type { Cause } from '../observe/observer.js'
import type { CacheServices } from './services.js'

/** Reports a fault, and returns it as the cause of a bypass or a refusal. */
export function report(services: CacheServices, error: unknown): Cause {
  const wrapped = fault('ERR_OUTPUT_CACHE_INTERNAL', 'The output cache', error)
  // An outage is reported when it starts, not on each request while it lasts.
  if (wrapped.code !== 'ERR_OUTPUT_CACHE_UNAVAILABLE') services.observer.report(wrapped)
  const isStore =
    wrapped.code === 'ERR_OUTPUT_CACHE_STORE' || wrapped.code === 'ERR_OUTPUT_CACHE_UNAVAILABLE'
  return { reason: isStore ? 'unavailable' : 'error' }
}

/** Runs work that the request can do without: a fault in it is reported and goes no further. */
export function guard(services: CacheServices, work: () => MaybePromise<unknown>): void {
  attempt(work, (error) => report(services, error))
}

/** Runs the user's function of that option, and names the option if it throws or rejects. */
export function callBack<T>(option: string, work: () => MaybePromise<T>): MaybePromise<T> {
  return attempt(work, (error) => {
    throw fault('ERR_OUTPUT_CACHE_CALLBACK', `The "${option}" function`, error)
  })
}
