import type { DependsOn } from '../../dependencies/options.js'
import type { Duration, List } from '../../options/check.js'
import type { Cacheability } from '../../policy/directives.js'
import type { FragmentOptions } from '../fragments/options.js'

/**
 * The policy of one response. Calls only tighten it, in any order. A call with a bad argument is
 * reported as an `error` event, and the response is not stored.
 */
export interface ResponseCache {
  /** With `fields`, `private` or `noCache` applies to those headers alone, which are not stored. */
  setCacheability(value: Cacheability, fields?: List): void
  setExpires(date: Date | number | string): void
  setMaxAge(duration: Duration): void
  setSharedMaxAge(duration: Duration): void
  setLastModified(date: Date | number | string): void
  setETag(tag: string): void
  setSlidingExpiration(on: boolean): void
  setValidUntilExpires(on: boolean): void
  setOmitVaryStar(on: boolean): void
  /** Nobody stores the response, this server included. */
  setNoStore(): void
  setNoServerCaching(): void
  /** Adds directives such as `immutable` to `Cache-Control`. */
  appendCacheExtension(text: string): void
  varyByHeader(...names: List[]): void
  varyByParam(...names: List[]): void
  /** Runs `validators[name]` with `data`, which must be JSON, on every hit of this page. */
  addValidationCallback(name: string, data?: unknown): void
  tag(...tags: List[]): void
  dependOn(dependencies: DependsOn): void
  /**
   * Returns a placeholder for the body or a header. On every request, hit or miss, it is replaced by
   * `substitutions[name](request, data)`. `data` must be JSON.
   */
  substitute(name: string, data?: unknown): string
  /** The text of a part of the page, from the cache or from `render`. It rejects only if `render` does. */
  fragment(
    name: string,
    options: FragmentOptions,
    render: () => string | Promise<string>,
  ): Promise<string>
}
