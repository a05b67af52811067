import type { Sources } from '../dependencies/options.js'
import type { MaybePromise } from '../maybe-promise.js'
import type { CdnSettings } from './cdn.js'
import type { Raw } from './raw.js'

/** Each framework adapter adds its request type here when it is imported. */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface NativeRequests {}

/** The request of the adapter that is imported: a union with several, `unknown` with none. */
export type AnyNative = [keyof NativeRequests] extends [never]
  ? unknown
  : NativeRequests[keyof NativeRequests]

/** The request as callbacks see it, the same under every adapter. */
export interface CacheRequest<Native = AnyNative> {
  /** The method, such as `GET`. */
  readonly method: string
  /** Host and port, as the framework sees them. */
  readonly host: string
  /** The whole path, undecoded, whatever router it is mounted under. */
  readonly path: string
  /** The parameters of the query string. */
  readonly query: URLSearchParams
  /**
   * A request header, by its name in any letter case.
   *
   * @example
   * cached({ duration: 60, when: (request) => request.header('x-preview') === undefined })
   */
  header(name: string): string | undefined
  /**
   * A cookie's decoded value.
   *
   * @example
   * cached({ duration: 60, varyByCustom: (request) => request.cookie('theme') ?? 'light' })
   */
  cookie(name: string): string | undefined
  /** The framework's own request, such as Express's `req` or Koa's `ctx`. */
  readonly native: Native
}

/** A response as `storeWhen` sees it. */
export interface CacheResponse {
  /** The status code. */
  readonly status: number
  /**
   * A response header, by its name in any letter case.
   *
   * @example
   * cached({ duration: 60, storeWhen: (response) => response.header('x-partial') === undefined })
   */
  header(name: string): string | undefined
  /** The whole body, without its content coding. */
  readonly body: Buffer
}

/** A stored page as a validation callback sees it. Times are milliseconds since the epoch. */
export interface CacheEntry {
  /** The status code. */
  readonly status: number
  /** The stored headers, under their lower-case names. */
  readonly headers: Readonly<Record<string, string>>
  /** The page's tags. */
  readonly tags: readonly string[]
  /** When it was stored, in milliseconds since the epoch. */
  readonly storedAt: number
  /** The end of its freshness, in milliseconds since the epoch. */
  readonly expiresAt: number
  /** Seconds, as in the `Age` header. */
  readonly age: number
}

/**
 * A validator's verdict. `valid` serves the page. `ignore` runs the handler for this request and
 * keeps the entry. `invalid` removes the entry and renders anew. Among several, the later of these
 * three wins.
 */
export type Validity = 'valid' | 'invalid' | 'ignore'

/**
 * Decides on every hit whether a stored page is served. A throw counts as `'invalid'`, and is
 * reported. `data` is what the handler gave to `addValidationCallback`.
 */
export type Validator<Native = AnyNative> = {
  // A method, so that a validator may declare the type of its own data.
  validate(request: CacheRequest<Native>, entry: CacheEntry, data?: unknown): MaybePromise<Validity>
}['validate']

/** Gives the text that a page varies by. Requests with the same text share an entry. */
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

/** What a substitution gives. `null` and `undefined` leave the place empty. */
export type Substituted = string | number | Raw | null | undefined

/** Gives the text for a placeholder, on every request. It is HTML-escaped unless it is wrapped in `raw()`. */
export type Substitution<Native = AnyNative> = {
  // A method, so that a substitution may declare the type of its own data.
  substitute(request: CacheRequest<Native>, data?: unknown): MaybePromise<Substituted>
}['substitute']
