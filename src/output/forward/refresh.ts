import type { Flight } from '../../store/single-flight.js'
import { REFRESH } from '../exchange.js'
import { guard } from '../faults.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { Outcome } from '../services.js'

/** Milliseconds after which a refresh counts as hung, and another may start. */
const REFRESH_TIMEOUT = 60_000
/** Refreshes under way at once. Past it, stale pages are served and refreshed by a later hit. */
const MAX_REFRESHES = 256
/** The same for pages that clients gave up on, which add work to a server that is slow already. */
const MAX_RESCUES = 16

/**
 * Whether a request is the cache's own, made to refresh a stale page in the background. Loggers and
 * rate limiters can skip it. No client can forge the mark. Takes the framework's request or context.
 */
export function isRefresh(request: object): boolean {
  const { req } = request as { req?: object }
  return REFRESH in request || (typeof req === 'object' && req !== null && REFRESH in req)
}

/**
 * Renders the page anew with a copy of the request. The flight ends when that is over. There is
 * none for a request that cannot be copied.
 */
export function refresh(
  { context, key }: PageLookup,
  limit = MAX_REFRESHES,
): Flight<Outcome> | 'busy' | undefined {
  const { services, exchange } = context
  if (!exchange.canReplay || context.method === 'POST' || exchange.isRefresh) return undefined
  const running = services.refreshes.find(key)
  if (running || services.refreshes.size >= limit) return running ?? 'busy'

  const timeout = new AbortController()
  const replayed = exchange.replay(context.url, timeout.signal)
  const flight = services.refreshes.start(key)
  const timer = setTimeout(() => timeout.abort(), REFRESH_TIMEOUT).unref()
  guard(services, () =>
    replayed.finally(() => {
      clearTimeout(timer)
      flight.end('refused')
    }),
  )
  return flight
}

/**
 * Renders a page whose client has left. The handler may have noticed that, and cut its page short, so
 * the render that is under way cannot be stored. A copy has no client to lose.
 */
export function rescue(lookup: PageLookup): void {
  const { services } = lookup.context
  setImmediate(() => guard(services, () => services.closed || refresh(lookup, MAX_RESCUES)))
}
