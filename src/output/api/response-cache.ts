import type { DependsOn } from '../../dependencies/options.js'
import type { Duration, List } from '../../options/check.js'
import type { Cacheability } from '../../policy/directives.js'
import type { FragmentOptions } from '../fragments/options.js'

/**
 * The policy of one response. Calls only tighten it, in any order. A call with a bad argument is
 * reported as an `error` event, and the response is not stored.
 */
export interface ResponseCache {
  /**
   * Says who may cache the response. The most restrictive value wins, and any `noCache` or
   * `private` keeps it from being stored. With `fields`, those two only keep the named headers out
   * of the entry.
   *
   * @example
   * res.outputCache.setCacheability('serverAndPrivate')
   */
  setCacheability(value: Cacheability, fields?: List): void
  /**
   * Ends the page's freshness at a Date, at milliseconds since the epoch, or at a date as text. The
   * earliest wins.
   *
   * @example
   * res.outputCache.setExpires(new Date().setHours(24, 0, 0, 0)) // midnight, if that is sooner
   */
  setExpires(date: Date | number | string): void
  /**
   * Limits how long the page is fresh, in seconds or as text such as `'5m'`. The smallest wins.
   *
   * @example
   * res.outputCache.setMaxAge('5m')
   */
  setMaxAge(duration: Duration): void
  /**
   * Sets `s-maxage`, in seconds or as text such as `'5m'`. The smallest wins, and on the server it
   * takes the place of `setMaxAge`.
   *
   * @example
   * res.outputCache.setSharedMaxAge('1h')
   */
  setSharedMaxAge(duration: Duration): void
  /**
   * Sets `Last-Modified` from a Date, milliseconds since the epoch, or a date as text. The latest
   * wins.
   *
   * @example
   * res.outputCache.setLastModified(article.updatedAt)
   */
  setLastModified(date: Date | number | string): void
  /**
   * Sets the ETag, in quotes if it has none. It must be printable ASCII without spaces.
   *
   * @example
   * res.outputCache.setETag(`v${article.revision}`)
   */
  setETag(tag: string): void
  /**
   * Whether a hit restarts the page's lifetime, as the option `sliding`. `false` wins.
   *
   * @example
   * res.outputCache.setSlidingExpiration(false)
   */
  setSlidingExpiration(on: boolean): void
  /**
   * Whether a request's `no-cache`, `max-age`, `min-fresh` and `Pragma` are ignored, as the option
   * `validUntilExpires`. `false` wins.
   *
   * @example
   * res.outputCache.setValidUntilExpires(false) // a reload renders the page anew
   */
  setValidUntilExpires(on: boolean): void
  /**
   * Whether to leave out the `Vary: *` of a public page that varies by a function, as the option
   * `omitVaryStar`. `false` wins.
   *
   * @example
   * res.outputCache.setOmitVaryStar(true)
   */
  setOmitVaryStar(on: boolean): void
  /**
   * Nobody stores the response, this server included.
   *
   * @example
   * if (article.isDraft) res.outputCache.setNoStore()
   */
  setNoStore(): void
  /**
   * This server does not store the response. Browsers and proxies still may.
   *
   * @example
   * res.outputCache.setNoServerCaching()
   */
  setNoServerCaching(): void
  /**
   * Adds directives that have no call of their own to `Cache-Control`.
   *
   * @example
   * res.outputCache.appendCacheExtension('immutable')
   */
  appendCacheExtension(text: string): void
  /**
   * Adds request headers to the key.
   *
   * @example
   * res.outputCache.varyByHeader('accept-language')
   */
  varyByHeader(...names: List[]): void
  /**
   * Adds parameters to the key, or with `'*'` all of them.
   *
   * @example
   * res.outputCache.varyByParam('page', 'sort')
   */
  varyByParam(...names: List[]): void
  /**
   * Runs `validators[name]` with `data`, which must be JSON, on every hit of this page.
   *
   * @example
   * res.outputCache.addValidationCallback('revision', { id, revision: article.revision })
   */
  addValidationCallback(name: string, data?: unknown): void
  /**
   * Adds tags for `invalidateTags`. A string is split on `,` and `;`, so pass an array for text
   * that you do not control.
   *
   * @example
   * res.outputCache.tag(['articles', `article:${id}`])
   */
  tag(...tags: List[]): void
  /**
   * Adds files, data items, tables or change sources that the page goes stale with.
   *
   * @example
   * res.outputCache.dependOn({ files: ['content/terms.md'], sql: ['shop:products'] })
   */
  dependOn(dependencies: DependsOn): void
  /**
   * Returns a placeholder for the body or a header. On every request, hit or miss, it is replaced
   * by `substitutions[name](request, data)`. `data` must be JSON.
   *
   * @example
   * res.send(`<p>Hello, ${res.outputCache.substitute('userName')}</p>`)
   */
  substitute(name: string, data?: unknown): string
  /**
   * The text of a part of the page, from the cache or from `render`. It rejects only if `render`
   * does.
   *
   * @example
   * const menu = await res.outputCache.fragment('menu', { duration: '10m', shared: true }, renderMenu)
   */
  fragment(
    name: string,
    options: FragmentOptions,
    render: () => string | Promise<string>,
  ): Promise<string>
}
