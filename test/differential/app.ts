import { setImmediate as nextTurn } from 'node:timers/promises'
import { type Exchange, type Framework, headerOf, type Native, Site } from '../support/site.js'
import { dialects, type ErrorHandler } from './dialects.js'
import { type PagePlan, render } from './handler.js'
import { innerNeighbours, outerNeighbours } from './neighbours.js'
import type { AppPlan } from './scenario.js'

/** What both twins render. */
export interface Data {
  version: number
}

/** More than the sockets' buffers hold, and less than `maxBodyBytes`. */
const LARGE = { bytes: 7_800_000, status: 200, habits: [], reads: [], branches: [], isAsync: false }

const endWithError: ErrorHandler = (res) => {
  if (res.headersSent) return res.end()
  res.statusCode = 500
  res.removeHeader('Cache-Control')
  return res.end('Sorry')
}

const errorHandlers: Record<string, ErrorHandler> = {
  sync: endWithError,
  async: (res) => nextTurn().then(() => endWithError(res)),
}

function policyOf({ policy, mount }: AppPlan): Native {
  const { location, sliding, ...rest } = policy
  return {
    ...rest,
    ...(policy.duration && { location, sliding, statuses: [200, 204, 301, 404] }),
    ignoreParams: 'utm_*',
    // In the key, these would hide a fault that gets stored, and two routes that get mixed up.
    ignoreHeaders: ['x-fault', 'x-tenant'],
    early: mount === 'early',
  }
}

/** Builds the planned app. Its uncached twin lacks every `cached()` and the wrapper, and no more. */
export function buildApp(framework: Framework, plan: AppPlan, data: Data, isCached: boolean): Site {
  const { namesCredentials } = plan
  const site = new Site(framework, namesCredentials ? { credentialCookies: 'session' } : {})
  const dialect = dialects[framework.family]
  const policy = policyOf(plan)
  const hasTenants = plan.mount === 'per tenant'
  const isAppWide = plan.mount === 'app' || plan.mount === 'both'
  const inner = () => plan.inner.map((name) => innerNeighbours[name](site, dialect))
  const readerOf = (c: Exchange) => ({ c, dialect, isTimed: policy.duration > 0, namesCredentials })
  const parser = (place: AppPlan['cookieParser']) =>
    plan.cookieParser === place ? (dialect.cookieParser?.() ?? []) : []

  function routeCache(): Native[] {
    if (!isCached || plan.mount === 'app') return []
    if (!hasTenants) return [site.cached(policy)]
    // As with routers that are built on first use and chosen by earlier middleware.
    const mounts: Record<string, Native> = {}
    return [
      (request: Native, ...rest: Native[]) => {
        const tenant = headerOf(request, 'x-tenant')!
        mounts[tenant] ??= site.cached(policy)
        return mounts[tenant](request, ...rest)
      },
    ]
  }

  dialect.withErrorHandler(site, plan.errorHandler && errorHandlers[plan.errorHandler], () => {
    for (const name of plan.outer) site.use(outerNeighbours[name](site, dialect))
    for (const each of [parser('before')].flat()) site.use(each)
    if (isCached && isAppWide) site.use(site.cached(policy))
    for (const [index, page] of plan.pages.entries()) {
      const handler = site.middleware((c) => {
        if (!policy.duration) c.set('Cache-Control', 'max-age=60')
        const name = `Page ${index}${hasTenants ? ` of ${c.header('x-tenant')}` : ''}`
        return render(readerOf(c), page, { name, version: data.version })
      })
      site.route('GET', `/pages/${index}`, routeCache(), parser('after'), inner(), handler)
    }
    site.route(
      'GET',
      '/large',
      isCached ? site.cached({ duration: 60, compress: false }) : [],
      site.middleware((c) => {
        const writer = c.query.get('writer') as PagePlan['writer']
        return render(readerOf(c), { ...LARGE, writer }, { name: 'Large', version: 0 })
      }),
    )
  })
  if (isCached && plan.mount === 'early') site.wrap()
  return site
}
