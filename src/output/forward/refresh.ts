import type { EventEmitter } from 'node:events'
import { guard, report } from '../faults.js'
import { copyRequest, socketOf } from '../node/request-copy.js'
import type { CacheContext } from '../request/context.js'
import type { Flight } from './coalescing.js'

const REFRESH = Symbol.for('http-output-cache.refresh')
/** Milliseconds after which a refresh counts as hung, and another may start. */
const REFRESH_TIMEOUT = 60_000
/** Refreshes under way at once. Past it, stale pages are served and refreshed by a later hit. */
const MAX_REFRESHES = 256
/** The same for pages that clients gave up on, which add work to a server that is slow already. */
const MAX_RESCUES = 16

/**
 * Whether a request is the cache's own, made to refresh a stale page in the background. Loggers and
 * rate limiters can skip it. No client can forge the mark. Takes a Node request or a Koa context.
 */
export function isRefresh(request: object): boolean {
  const { req } = request as { req?: object }
  return REFRESH in request || (typeof req === 'object' && req !== null && REFRESH in req)
}

/**
 * Runs a copy of the request through the server that received it, in this process, into a response
 * that goes nowhere. The flight lands when that is over. There is none for a request from no server.
 */
export function refresh(context: CacheContext, limit = MAX_REFRESHES): Flight | 'busy' | undefined {
  const { services, key } = context
  const server = (socketOf(context.req) as { server?: EventEmitter } | undefined)?.server
  if (!server?.listenerCount('request') || context.method === 'POST' || isRefresh(context.req))
    return undefined
  const running = services.refreshes.find(key)
  if (running || services.refreshes.size >= limit) return running ?? 'busy'

  const connection = copyRequest(context.req, context.url, (req, res) => {
    try {
      server.emit('request', Object.assign(req, { [REFRESH]: true }), res)
    } catch (error) {
      report(services, error)
      connection.destroy()
    }
  })
  const flight = services.refreshes.start(key, () => false)
  const timer = setTimeout(() => connection.destroy(), REFRESH_TIMEOUT).unref()
  connection.on('close', () => {
    clearTimeout(timer)
    flight.land('refused')
  })
  return flight
}

/**
 * Renders a page whose client has left. The handler may have noticed that, and cut its page short, so
 * the render that is under way cannot be stored. A copy has no client to lose.
 */
export function rescue(context: CacheContext): void {
  // A client's certificate is gone with its connection.
  if ((socketOf(context.req) as { authorized?: boolean } | undefined)?.authorized) return
  setImmediate(() =>
    guard(context.services, () => context.services.closed || refresh(context, MAX_RESCUES)),
  )
}
