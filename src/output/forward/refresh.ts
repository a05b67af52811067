import type { EventEmitter } from 'node:events'
import { guard, report } from '../faults.js'
import { copyRequest, socketOf } from '../node/request-copy.js'
import type { Visit } from '../request/context.js'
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
export function refresh(visit: Visit, limit = MAX_REFRESHES): Flight | 'busy' | undefined {
  const { engine, key } = visit
  const server = (socketOf(visit.req) as { server?: EventEmitter } | undefined)?.server
  if (!server?.listenerCount('request') || visit.method === 'POST' || isRefresh(visit.req))
    return undefined
  const running = engine.refreshes.find(key)
  if (running || engine.refreshes.size >= limit) return running ?? 'busy'

  const connection = copyRequest(visit.req, visit.url, (req, res) => {
    try {
      server.emit('request', Object.assign(req, { [REFRESH]: true }), res)
    } catch (error) {
      report(engine, error)
      connection.destroy()
    }
  })
  const flight = engine.refreshes.start(key, () => false)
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
export function rescue(visit: Visit): void {
  // A client's certificate is gone with its connection.
  if ((socketOf(visit.req) as { authorized?: boolean } | undefined)?.authorized) return
  setImmediate(() => guard(visit.engine, () => visit.engine.closed || refresh(visit, MAX_RESCUES)))
}
