import type { Cdn } from '../policy/cdn.js'
import { callApi } from './api.js'
import { address, identifier, providerOptions, secret } from './options.js'

/** The options of `fastly`. */
export interface FastlyOptions {
  /** The id of the site's service. */
  serviceId: string
  /** An API token with the scope `purge_select` for that service. */
  token: string
  /** The API's address. Default: `https://api.fastly.com`. */
  endpoint?: string
}

/**
 * Fastly, for the cache option `cdn`.
 *
 * @example
 * const cache = createOutputCache({ cdn: fastly({ serviceId, token }) })
 */
export function fastly(options: FastlyOptions): Cdn {
  const shape = { serviceId: identifier, token: secret, endpoint: address }
  const given = providerOptions('fastly', shape, options)
  const serviceId = identifier(given.serviceId, 'fastly.serviceId')
  const token = secret(given.token, 'fastly.token')
  const url = `${given.endpoint ?? 'https://api.fastly.com'}/service/${serviceId}/purge`
  return {
    name: 'Fastly',
    lifetimeHeader: 'Surrogate-Control',
    // Without a `max-age` here, Fastly goes on to `Cache-Control`, and then to its fallback TTL.
    noLifetime: 'no-store, max-age=0',
    tagHeader: 'Surrogate-Key',
    tagSeparator: ' ',
    maxTagBytes: 16_000,
    maxPurgeTags: 256,
    followsVary: true,
    purge: (tags, { soft, signal }) =>
      callApi({
        ...{ url, method: 'POST', signal, token },
        headers: {
          'Fastly-Key': token,
          Accept: 'application/json',
          ...(soft && { 'Fastly-Soft-Purge': '1' }),
        },
        json: { surrogate_keys: tags },
        confirms: (answer) => isReceipt(answer, tags),
      }),
  }
}

/** A receipt has a purge id under each key. Fastly's errors have `msg` or `errors`. */
function isReceipt(answer: unknown, tags: readonly string[]): boolean {
  if (typeof answer !== 'object' || answer === null) return false
  if (tags.every((tag) => Object.hasOwn(answer, tag))) return true
  const { msg, errors, status = 'ok' } = answer as Record<string, unknown>
  return (msg ?? errors) === undefined && status === 'ok'
}
