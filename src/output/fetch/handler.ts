/** Carries out decisions around a function from `Request` to `Response`. */
import { statusOfError } from '../../http/status.js'
import type { MaybePromise } from '../../maybe-promise.js'
import type { AdapterApi, Entrance } from '../adapter-api.js'
import { type Exchange, type Moment, REFRESH, type RequestCopy } from '../exchange.js'
import type { Pass } from '../forward/pass.js'
import type { Render } from '../forward/render.js'
import type { Decision } from '../lifecycle.js'
import type { Hit } from '../serve/hit.js'
import { FetchExchange } from './exchange.js'
import { FetchHead } from './head.js'
import { mountOnFetch } from './mount.js'
import { replay } from './replay.js'
import { copyOf } from './request.js'

export type Handler = (request: Request, ...rest: unknown[]) => MaybePromise<Response>

/** One request's way through all the cached handlers that it reaches. */
interface Visit extends Pick<Exchange, 'replay'> {
  outputCache?: unknown
  /** The cached handlers that have not yet answered it. */
  readonly open: Set<Entrance>
}

/** Registered, so that both builds of the package know it. */
const VISIT: unique symbol = Symbol.for('http-output-cache.visit')

type Visitor = Request & {
  [VISIT]?: Visit
  [REFRESH]?: true
  user?: unknown
  auth?: unknown
  session?: unknown
}

/** The `outputCache` of a request, if a cached handler has been called with it. */
export function controlsOf(request: unknown): unknown {
  return (request as Visitor | undefined)?.[VISIT]?.outputCache
}

/** The same, while that handler has yet to answer. */
export function openControlsOf(request: Visitor): unknown {
  return request[VISIT]?.open.size ? request[VISIT].outputCache : undefined
}

/** A bare handler keeps all that it knows on the `Request`. */
class HandlerExchange extends FetchExchange {
  readonly route = undefined
  readonly isRefresh: boolean

  constructor(
    request: Request,
    readonly holder: Visit,
    maxBodyBytes: number,
    readonly loadedAt: Moment | undefined,
  ) {
    super(request, new FetchHead(), maxBodyBytes)
    this.isRefresh = REFRESH in request
  }

  get native(): Visitor {
    return this.request
  }
  get user(): unknown {
    return this.native.user || this.native.auth
  }
  get session(): unknown {
    return this.native.session
  }

  replay(copy: RequestCopy, signal: AbortSignal): Promise<number | undefined> {
    return this.holder.replay(copy, signal)
  }
}

export function cachedHandler(api: AdapterApi, handler: Handler, options: unknown): Handler {
  const enter = mountOnFetch(api, options)
  const { maxBodyBytes } = api.services.settings

  async function serve(given: Visitor, rest: unknown[], loadedAt?: Moment): Promise<Response> {
    // A Request that is given twice at once is two requests, each with its own `outputCache`.
    const request: Visitor = given[VISIT]?.open.has(enter) ? twinOf(given) : given
    const outer = request[VISIT]?.open.size ? request[VISIT] : undefined
    const members = Object.entries(request)
    let arrival: Moment | undefined
    // From the outermost cached handler, so that all which lies inside it runs again.
    const visit: Visit = outer ?? {
      open: new Set(),
      replay(changes, signal) {
        // What lies outside does not, so the copy keeps what that has loaded, and is as old.
        const carries = members.length > 0 || rest.length > 0
        exchange.keepHeaders()
        const original = { request, members, headers: exchange.headers }
        return replay(original, changes, signal, (copy) =>
          serve(copy, rest, carries ? arrival : undefined),
        )
      },
    }
    const exchange = new HandlerExchange(request, visit, maxBodyBytes, loadedAt)
    request[VISIT] = visit
    visit.open.add(enter)
    try {
      const decided = enter(exchange)
      arrival = visit.outputCache as Moment
      return await carryOut(await decided, exchange, () => {
        const handed: Visitor = exchange.handOn()
        handed[VISIT] = visit
        if (exchange.isRefresh) handed[REFRESH] = true
        return handler(handed, ...rest)
      })
    } finally {
      visit.open.delete(enter)
    }
  }

  return function outputCache(request, ...rest) {
    return serve(request, rest)
  }
}

function twinOf(request: Request): Request {
  return copyOf(request, request.clone(), {})
}

async function carryOut(
  decision: Decision,
  exchange: FetchExchange,
  next: () => MaybePromise<Response>,
): Promise<Response> {
  if (decision.kind === 'hit') return exchange.sendHit(decision)
  if (decision.kind === 'end') return exchange.sendNothing()
  try {
    return await exchange.forward(await next())
  } catch (error) {
    return recover(decision, exchange, error)
  }
}

/** Answers with a stale page in place of a failure, or throws the failure on. */
function recover(
  decision: Render | Pass,
  exchange: FetchExchange,
  error: unknown,
): MaybePromise<Response> {
  let standIn: Hit | undefined
  try {
    if (decision.kind === 'pass') throw error
    standIn = decision.onUncaught(error)
  } finally {
    if (!standIn) exchange.abandon(statusOfError(error))
  }
  // The failure of a refresh has been reported, and nobody reads its response.
  return standIn ? exchange.send(standIn.negotiate()) : new Response(null, { status: 500 })
}
