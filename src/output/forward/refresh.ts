import { isPassingFailure } from '../../http/status.js'
import { attempt } from '../../maybe-promise.js'
import type { Flight } from '../../store/single-flight.js'
import { REFRESH, type RequestCopy } from '../exchange.js'
import { guard, report } from '../faults.js'
import { setHitForMiss } from '../lookup/hit-for-miss.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { CacheContext } from '../request/context.js'
import type { Outcome } from '../services.js'

/** Milliseconds after which a refresh counts as hung, and another may start. */
const REFRESH_TIMEOUT = 60_000
/** Refreshes under way at once. Past it, stale pages are served and refreshed by a later hit. */
const MAX_REFRESHES = 256
/** The same for pages that clients gave up on, which add work to a server that is slow already. */
const MAX_RESCUES = 16
/** Milliseconds after which a clean copy that stored nothing is tried again. */
const CLEAN_RETRY = 30_000
/** Milliseconds without a refresh after one has failed. The pause doubles with each failure. */
const FIRST_PAUSE = 1000
const LONGEST_PAUSE = 32_000

interface Pause {
  readonly length: number
  readonly until: number
}

/**
 * Whether a request is the cache's own, made to refresh a stale page in the background. Loggers and
 * rate limiters can skip it. No client can forge the mark. Takes the framework's request or
 * context.
 *
 * @example
 * app.use((req, _res, next) => {
 *   if (!isRefresh(req)) console.log(req.method, req.url)
 *   next()
 * })
 */
export function isRefresh(request: object): boolean {
  const { req, raw } = request as { req?: unknown; raw?: unknown }
  return [request, req, raw].some((each) => REFRESH in Object(each))
}

/**
 * Renders the page anew with a copy of the request. The flight ends when that is over. There is
 * none for a request that cannot be copied, and it is `busy` where it has to wait its turn.
 */
export function refresh(
  lookup: PageLookup,
  limit = MAX_REFRESHES,
): Flight<Outcome> | 'busy' | undefined {
  const { context, key } = lookup
  if (context.exchange.isRefresh) return undefined
  if (isPaused(lookup)) return 'busy'
  const earlier = pauseOf(lookup)
  // Middleware before the cache may answer the copy, and then only its status tells what happened.
  return replay(context, key, { url: context.url, withoutCookies: [] }, limit, (status = 500) => {
    if (isPassingFailure(status) && pauseOf(lookup) === earlier) pauseRefreshes(lookup)
    return status < 300 ? 'retry' : 'refused'
  })
}

function pauseOf({ context, item }: PageLookup): Pause | undefined {
  return item && context.services.hints.get<Pause>(`f${item.value.id}`)
}

/** Whether the latest refresh of this page has failed, a short while ago. */
export function isPaused(lookup: PageLookup): boolean {
  const pause = pauseOf(lookup)
  return pause !== undefined && lookup.context.services.settings.now() < pause.until
}

/** Keeps a failing origin from being asked again by every hit on the stale page. */
export function pauseRefreshes(lookup: PageLookup): void {
  const { item } = lookup
  const { services } = lookup.context
  if (!item || isPaused(lookup)) return
  const key = `f${item.value.id}`
  const length = Math.min(2 * (pauseOf(lookup)?.length ?? FIRST_PAUSE / 2), LONGEST_PAUSE)
  const now = services.settings.now()
  services.hints.set(key, { length, until: now + length } satisfies Pause, item.expiresAt - now)
}

/**
 * Renders a page that repeated its visitor's own values once more, from a copy that lacks them.
 * Returns whether that is under way. If the last such copy stored nothing, the page is a hit-for-miss.
 */
export function renderClean(lookup: PageLookup, copy: RequestCopy): boolean {
  const { hints, layers, closed } = lookup.context.services
  const key = `c${lookup.key}`
  if (cleanRenderOf(lookup)) return true
  const mayTry = !closed && hints.get(key) !== layers.position
  const flight = mayTry
    ? attempt(
        () => replay(lookup.context, key, copy, MAX_REFRESHES),
        (error) => void report(lookup.context.services, error),
      )
    : undefined
  if (typeof flight === 'object') hints.set(key, layers.position, CLEAN_RETRY)
  else setHitForMiss(lookup, true)
  return typeof flight === 'object'
}

export function cleanRenderOf({ context, key }: PageLookup): Flight<Outcome> | undefined {
  const { refreshes } = context.services
  return refreshes.size > 0 ? refreshes.find(`c${key}`) : undefined
}

export function noteCleanPage({ context, key }: PageLookup): void {
  context.services.hints.delete(`c${key}`)
}

function replay(
  { services, exchange, method }: CacheContext,
  key: string,
  copy: RequestCopy,
  limit: number,
  outcomeOf: (status?: number) => Outcome = () => 'retry',
): Flight<Outcome> | 'busy' | undefined {
  if (!exchange.canReplay || method === 'POST') return undefined
  const running = services.refreshes.find(key)
  if (running || services.refreshes.size >= limit) return running ?? 'busy'

  const timeout = new AbortController()
  const replayed = exchange.replay(copy, timeout.signal)
  const flight = services.refreshes.start(key)
  const timer = setTimeout(() => timeout.abort(), REFRESH_TIMEOUT).unref()
  guard(services, async () => {
    let status: number | undefined
    try {
      status = await replayed
    } finally {
      clearTimeout(timer)
      flight.end(outcomeOf(status))
    }
  })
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
