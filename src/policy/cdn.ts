import * as check from '../options/check.js'
import { duration, inCode } from '../options/kinds.js'
import type { Kind } from '../options/table.js'

/** What a CDN's `purge` is given beside the tags. */
export interface PurgeOptions {
  /** Mark the pages stale instead of removing them, if the CDN can. */
  readonly soft: boolean
  /** Aborts when the cache stops waiting, after 5 seconds or on `close()`. */
  readonly signal: AbortSignal
  /** One of `servers`, where the CDN has those. */
  readonly server: string | undefined
}

/** A cache in front of the servers, which keeps pages by a header and purges them by tag. */
export interface Cdn {
  /** For error messages. */
  readonly name: string
  /** The response header that takes `max-age=N`. The CDN must rank it above `Cache-Control`. */
  readonly lifetimeHeader: string
  /** That header's value on a response that the CDN must not keep. Default: `'no-store'`. */
  readonly noLifetime?: string
  /** The response header that lists a page's tags. */
  readonly tagHeader: string
  /** What stands between two tags in it. Default: a space. */
  readonly tagSeparator?: string
  /** The longest value of that header, in bytes. Default: 8,000. */
  readonly maxTagBytes?: number
  /** The most tags in one call of `purge`. Default: 100. */
  readonly maxPurgeTags?: number
  /** It keeps one copy for each value of the headers in `Vary`. Default: `false`. */
  readonly followsVary?: boolean
  /** Servers that are purged one by one, each from a queue of its own. Default: none. */
  readonly servers?: readonly string[]
  /**
   * Ends the pages that have any of the tags. After a rejection it is called again: in
   * `retryAfter` seconds where the error has that member, and else after a pause that grows.
   */
  purge(tags: readonly string[], options: PurgeOptions): Promise<unknown>
}

/** A CDN after checking, with its defaults. */
export type CdnSettings = Required<Cdn>

const headerName: check.Check<string> = (value, option) => {
  const name = check.text(value, option)
  return check.headerNames([name], option)[0] === name.toLowerCase()
    ? name
    : check.invalid(option, value, 'a header name')
}

const headerText: check.Check<string> = (value, option) =>
  /^[ -~]+$/.test(check.text(value, option))
    ? (value as string)
    : check.invalid(option, value, 'printable ASCII')

export const cdn = inCode<CdnSettings>((value, option) => {
  const given = Object(value) as Cdn
  // What was given in its place may be a provider's options, so it is not shown.
  if (typeof given.purge !== 'function')
    check.invalidSecret(option, 'the result of cloudflare(), fastly() or varnish(), or a Cdn')
  return {
    name: check.text(given.name, `${option}.name`),
    lifetimeHeader: headerName(given.lifetimeHeader, `${option}.lifetimeHeader`),
    noLifetime: headerText(given.noLifetime ?? 'no-store', `${option}.noLifetime`),
    tagHeader: headerName(given.tagHeader, `${option}.tagHeader`),
    tagSeparator: headerText(given.tagSeparator ?? ' ', `${option}.tagSeparator`),
    maxTagBytes: check.count(given.maxTagBytes ?? 8000, `${option}.maxTagBytes`),
    maxPurgeTags: check.count(given.maxPurgeTags ?? 100, `${option}.maxPurgeTags`),
    followsVary: check.boolean(given.followsVary ?? false, `${option}.followsVary`),
    servers: check.list(given.servers ?? [], `${option}.servers`),
    purge: (tags, options) => given.purge(tags, options),
  }
})

export const cdnDuration: Kind<number, { readonly cdn?: CdnSettings | undefined }> = {
  ...duration,
  check(value, option, known) {
    const length = check.duration(value, option)
    return known.cdn ? length : check.conflict(option, 'needs the cache option "cdn"')
  },
}
