import type { Sources } from '../dependencies/options.js'
import type { MaybePromise } from '../maybe-promise.js'
import type { CdnSettings } from './cdn.js'
import type { Raw } from './raw.js'

/** Each framework adapter adds its request type here when it is imported. */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface NativeRequests {}

export type AnyNative = [keyof NativeRequests] extends [never]
  ? unknown
  : NativeRequests[keyof NativeRequests]

/** The request as callbacks see it, the same under every adapter. */
export interface CacheRequest<Native = AnyNative> {
  readonly method: string
  /** Host and port, as the framework sees them. */
  readonly host: string
  /** The whole path, undecoded, whatever router it is mounted under. */
  readonly path: string
  readonly query: URLSearchParams
  header(name: string): string | undefined
  cookie(name: string): string | undefined
  /** Express's `req` or Koa's `ctx`. */
  readonly native: Native
}

/** A response as `storeWhen` sees it. */
export interface CacheResponse {
  readonly status: number
  header(name: string): string | undefined
  /** Without its content coding. */
  readonly body: Buffer
}

/** A stored page as a validation callback sees it. Times are milliseconds since the epoch. */
export interface CacheEntry {
  readonly status: number
  /** The stored headers, under their lower-case names. */
  readonly headers: Readonly<Record<string, string>>
  readonly tags: readonly string[]
  readonly storedAt: number
  /** The end of its freshness. */
  readonly expiresAt: number
  /** Seconds, as in the `Age` header. */
  readonly age: number
}

export type Validity = 'valid' | 'invalid' | 'ignore'

/** `data` is what the handler gave to `addValidationCallback`. */
export type Validator<Native = AnyNative> = {
  // A method, so that a validator may declare the type of its own data.
  validate(request: CacheRequest<Native>, entry: CacheEntry, data?: unknown): MaybePromise<Validity>
}['validate']

export type VaryFunction<Native = AnyNative> = (
  request: CacheRequest<Native>,
) => MaybePromise<string>

/** The cache's named callbacks and change sources, which options refer to. */
export interface Callbacks extends Sources {
  readonly cdn?: CdnSettings | undefined
  readonly customVary: ReadonlyMap<string, VaryFunction<unknown>>
  readonly validators: ReadonlyMap<string, Validator<unknown>>
}

/** Enough to check a default, which names nothing. */
export const NO_CALLBACKS: Callbacks = {
  customVary: new Map(),
  validators: new Map(),
  databases: new Map(),
  sources: new Map(),
}

export type Substituted = string | number | Raw | null | undefined

/** Gives the text for a placeholder, on every request. It is HTML-escaped unless it is wrapped in `raw()`. */
export type Substitution<Native = AnyNative> = {
  // A method, so that a substitution may declare the type of its own data.
  substitute(request: CacheRequest<Native>, data?: unknown): MaybePromise<Substituted>
}['substitute']
