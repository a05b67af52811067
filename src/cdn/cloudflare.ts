import type { Cdn } from '../policy/cdn.js'
import { callApi } from './api.js'
import { address, identifier, providerOptions, secret } from './options.js'

/** The options of `cloudflare`. */
export interface CloudflareOptions {
  /** The id of the site's zone. */
  zoneId: string
  /** An API token with the permission Cache Purge for that zone. */
  token: string
  /** The API's address. Default: `https://api.cloudflare.com/client/v4`. */
  endpoint?: string
}

/**
 * Cloudflare, for the cache option `cdn`. It has no soft purge, and is not trusted to follow `Vary`.
 *
 * @example
 * const cache = createOutputCache({ cdn: cloudflare({ zoneId, token }) })
 */
export function cloudflare(options: CloudflareOptions): Cdn {
  const shape = { zoneId: identifier, token: secret, endpoint: address }
  const given = providerOptions('cloudflare', shape, options)
  const zoneId = identifier(given.zoneId, 'cloudflare.zoneId')
  const token = secret(given.token, 'cloudflare.token')
  const url = `${given.endpoint ?? 'https://api.cloudflare.com/client/v4'}/zones/${zoneId}/purge_cache`
  return {
    name: 'Cloudflare',
    // Unlike `CDN-Cache-Control`, this reaches no further cache, which nobody would purge.
    lifetimeHeader: 'Cloudflare-CDN-Cache-Control',
    tagHeader: 'Cache-Tag',
    tagSeparator: ',',
    maxTagBytes: 16_000,
    maxPurgeTags: 100,
    followsVary: false,
    purge: (tags, { signal }) =>
      callApi({
        ...{ url, method: 'POST', signal, token },
        headers: { Authorization: `Bearer ${token}` },
        json: { tags },
        confirms: (answer) => Object(answer).success === true,
      }),
  }
}
