import apicache from 'apicache'
import type { Request, RequestHandler } from 'express'
import { createOutputCache, type OutputCacheOptions, trackingParams } from 'http-output-cache'
import { expressCache } from 'http-output-cache/express'
import { SESSION_COOKIE } from '../workload/browser.js'

export interface Mounted {
  readonly middleware: RequestHandler[]
  close(): unknown
}

/** No page expires during a run. */
const SECONDS = 3600
const TUNED = { credentialCookies: [SESSION_COOKIE], defaults: { ignoreParams: trackingParams } }

const languageOf = (req: Request): string => req.acceptsLanguages('en', 'de') || 'en'

function ours(options: OutputCacheOptions, varyBy?: (req: Request) => string): Mounted {
  const cache = createOutputCache(options)
  const middleware = expressCache(cache)({
    duration: SECONDS,
    ...(varyBy && { varyByCustom: (request) => varyBy(request.native) }),
  })
  return { middleware: [middleware], close: () => cache.close() }
}

function plainApicache(): Mounted {
  const cache = apicache.newInstance({})
  return { middleware: [cache.middleware(SECONDS * 1000)], close: () => cache.clear('') }
}

/** Its key always holds the whole URL, so the tracking parameters have to leave the request. */
function tunedApicache(): Mounted {
  const cache = apicache.newInstance({
    appendKey: (req: Request) => `${languageOf(req)} ${req.get('HX-Request')}`,
  })
  const dropQuery: RequestHandler = (req, _res, next) => {
    req.url = req.originalUrl = req.path
    next()
  }
  const isAnonymous = (req: Request): boolean => !req.cookies[SESSION_COOKIE]
  const middleware = [dropQuery, cache.middleware(SECONDS * 1000, isAnonymous)]
  return { middleware, close: () => cache.clear('') }
}

export const CACHES = {
  tuned: { label: '`credentialCookies` and `trackingParams`', mount: () => ours(TUNED) },
  language: {
    label: 'The same, and the language in `varyByCustom`',
    mount: () => ours(TUNED, languageOf),
  },
  defaults: { label: 'No options', mount: () => ours({}) },
  apicache: { label: 'apicache, default key', mount: plainApicache },
  tunedApicache: { label: 'apicache, key written by hand', mount: tunedApicache },
} satisfies Record<string, { label: string; mount(): Mounted }>
