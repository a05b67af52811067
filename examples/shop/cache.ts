import { fileURLToPath } from 'node:url'
import { createOutputCache, trackingParams } from 'http-output-cache'

export const NEWS_FILE =
  process.env.NEWS_FILE || fileURLToPath(new URL('news.txt', import.meta.url))

export function createShopCache() {
  const cache = createOutputCache({
    // No invalidation reaches a browser's copy, so browsers are told to ask each time.
    defaults: { duration: '10m', location: 'server', varyByParam: 'none' },
    profiles: {
      bestsellers: { tags: ['prices'] },
      product: { varyByParam: ['id'] },
      search: { varyByParam: '*', ignoreParams: trackingParams, tags: ['prices'] },
      welcome: { varyByHeader: ['accept-language'] },
      prices: { varyByCookie: ['currency'], tags: ['prices'] },
      help: { varyByCustom: 'browser' },
      news: { dependsOn: { files: [NEWS_FILE] } },
      delivery: { varyByCustom: 'zone' },
    },
    customVary: { zone: (request) => zoneOf(request.header('x-country')) },
    substitutions: { visitor: (request) => request.cookie('name') ?? 'stranger' },
    // Only this cookie sends a visitor around the cache. Consent and analytics cookies do not.
    credentialCookies: ['shop_session'],
  })
  return cache.on('error', (error) => console.error(error))
}

/** Many countries share one delivery page. */
export function zoneOf(country = 'GB'): 'home' | 'abroad' {
  return country.toUpperCase() === 'GB' ? 'home' : 'abroad'
}
