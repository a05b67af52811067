import type { IncomingMessage, ServerResponse } from 'node:http'
import type { OutputCache } from '../cache.js'
import { fault } from '../errors.js'
import { callback, object } from '../options/check.js'
import { adapterApiOf } from '../output/adapter-api.js'
import { splitUrl } from '../output/key/query.js'
import { Activity } from './activity.js'
import { Advisor } from './advice/advisor.js'
import { change } from './change.js'
import { factsOf } from './facts.js'
import { page } from './page.js'
import { type Reply, refusal, send } from './reply.js'

/** The options of `inspector`. */
export interface InspectorOptions<Request extends IncomingMessage = IncomingMessage> {
  /** Asked on every request. Only `true` lets it in; a throw is reported and keeps it out. */
  authorize: (req: Request) => boolean | Promise<boolean>
}

/** Answers every request that it is given, whatever the path. Never rejects. */
export type Inspector<Request extends IncomingMessage = IncomingMessage> = (
  req: Request,
  res: ServerResponse,
) => Promise<void>

/**
 * A request listener with the inspection page. Routes and history count from this call on.
 *
 * @example
 * app.use('/admin/cache', inspector(cache, { authorize: isAdmin }))
 */
export function inspector<Request extends IncomingMessage = IncomingMessage>(
  cache: OutputCache<never>,
  options: InspectorOptions<Request>,
): Inspector<Request> {
  const { services } = adapterApiOf(cache)
  const check = callback<(req: Request) => unknown>()
  const authorize = check(object({ authorize: check })(options ?? {}, '').authorize, 'authorize')
  const { now } = services.settings
  const activity = new Activity(services.observer, () => now.toWall(now()))
  const advisor = Advisor.of(services)

  async function isAllowed(req: Request): Promise<boolean> {
    try {
      return (await authorize(req)) === true
    } catch (error) {
      services.observer.report(
        fault('ERR_OUTPUT_CACHE_CALLBACK', 'The "authorize" function', error),
      )
      return false
    }
  }

  // The page has one URL and links to itself by queries alone, so it need not know its prefix.
  async function answer(req: Request): Promise<Reply> {
    if (!(await isAllowed(req))) return refusal(403, 'Forbidden')
    if (req.method === 'POST') return change(cache, req)
    if (req.method !== 'GET' && req.method !== 'HEAD') {
      return refusal(405, 'Method not allowed', { Allow: 'GET, HEAD, POST' })
    }
    const query = new URLSearchParams(splitUrl(req.url ?? '')[1])
    const facts = await factsOf(services, activity, advisor, query)
    return query.get('format') === 'json'
      ? { status: 200, type: 'application/json', body: JSON.stringify(facts) }
      : { status: 200, type: 'text/html', body: page(facts, query.get('done')) }
  }

  return async function inspect(req, res) {
    try {
      send(res, await answer(req))
    } catch (error) {
      services.observer.report(fault('ERR_OUTPUT_CACHE_INTERNAL', 'The inspector', error))
      send(res, refusal(500, "The inspector failed. The cache's error event has the cause."))
    }
  }
}
