import { type Check, invalidSecret } from '../options/check.js'
import type { Cdn } from '../policy/cdn.js'
import { callApi } from './api.js'
import { address, providerOptions } from './options.js'

/** The options of `varnish`. */
export interface VarnishOptions {
  /** Where Varnish listens. With several, each is purged. */
  url: string | readonly string[]
  /** Where purges go in place of `url`, as with the other providers. Default: none. */
  endpoint?: string
}

const addresses: Check<string[]> = (value, option) => {
  const urls = [value].flat().map((each) => address(each, option))
  return urls.length > 0 ? urls : invalidSecret(option, 'at least one URL')
}

/**
 * Varnish with the `xkey` module and the VCL of docs/cdn.md, for the cache option `cdn`.
 *
 * @example
 * const cache = createOutputCache({ cdn: varnish({ url: 'http://127.0.0.1:6081' }) })
 */
export function varnish(options: VarnishOptions): Cdn {
  const given = providerOptions('varnish', { url: addresses, endpoint: address }, options)
  const servers = addresses(given.endpoint ?? given.url, 'varnish.url')
  return {
    name: 'Varnish',
    lifetimeHeader: 'Surrogate-Control',
    tagHeader: 'xkey',
    tagSeparator: ' ',
    // By default Varnish takes 8 KiB in one header, of a response and of a purge alike.
    maxTagBytes: 8000,
    maxPurgeTags: 100,
    followsVary: true,
    servers,
    purge: (tags, { soft, signal, server }) =>
      callApi({
        url: server ?? (servers[0] as string),
        method: 'PURGE',
        headers: { xkey: tags.join(' '), ...(soft && { 'xkey-soft': '1' }) },
        signal,
      }),
  }
}
