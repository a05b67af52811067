import { types } from 'node:util'

/** The `code` of an `OutputCacheError`. Unlike the message, it is meant for programs. */
export type ErrorCode =
  | 'ERR_OUTPUT_CACHE_UNKNOWN_OPTION'
  | 'ERR_OUTPUT_CACHE_INVALID_OPTION'
  | 'ERR_OUTPUT_CACHE_UNKNOWN_PROFILE'
  | 'ERR_OUTPUT_CACHE_CONFLICT'
  /** A configuration file cannot be read or parsed. */
  | 'ERR_OUTPUT_CACHE_CONFIG'
  | 'ERR_OUTPUT_CACHE_CALLBACK'
  | 'ERR_OUTPUT_CACHE_LISTENER'
  | 'ERR_OUTPUT_CACHE_STORE'
  /** A store that is known to be down did not try. Its going down has been reported already. */
  | 'ERR_OUTPUT_CACHE_UNAVAILABLE'
  /** An invalidation holds in this process, and will reach the store once that is back. */
  | 'ERR_OUTPUT_CACHE_UNDELIVERED'
  | 'ERR_OUTPUT_CACHE_DEPENDENCY'
  /** A purge failed and will be tried again, or a limit of the CDN was passed. */
  | 'ERR_OUTPUT_CACHE_CDN'
  /** A data value cannot be stored or read back. */
  | 'ERR_OUTPUT_CACHE_VALUE'
  /** An atomic update ran out of retries, or a lock is held by another or has lapsed. */
  | 'ERR_OUTPUT_CACHE_CONTENDED'
  | 'ERR_OUTPUT_CACHE_INTERNAL'

/**
 * What the cache throws, rejects with and emits as `error`. Tell errors apart by `code`: the ES
 * module and CommonJS builds each have their own class.
 */
export class OutputCacheError extends Error {
  /** `'OutputCacheError'`. */
  override readonly name: string = 'OutputCacheError'
  /** The kind of fault. */
  readonly code: ErrorCode
  /** The option at fault, with its path: `profiles.product.duration`. */
  readonly option: string | undefined

  constructor(
    code: ErrorCode,
    message: string,
    details: { option?: string; cause?: unknown } = {},
  ) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined)
    this.code = code
    this.option = details.option
  }
}

/** In a test runner's sandbox, the errors of Node's own modules are no `instanceof Error`. */
export function isError(value: unknown): value is Error {
  return value instanceof Error || types.isNativeError(value)
}

/** Wraps whatever was thrown while doing `what`. An error of ours passes unchanged. */
export function fault(code: ErrorCode, what: string, cause: unknown): OutputCacheError {
  if (isError(cause) && cause.name === 'OutputCacheError') return cause as OutputCacheError
  const detail = isError(cause) ? cause.message : typeof cause === 'string' ? cause : ''
  return new OutputCacheError(code, `${what} failed${detail && `: ${detail}`}`, { cause })
}

/** Passes a fault to the cache, which emits it as an `error` event. */
export type Report = (error: OutputCacheError) => void
