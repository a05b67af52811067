/**
 * Hono has no hook for the moment when all middleware is done, and a cookie that is set after
 * `await next()` decides whether a page may be shared. Its dispatcher awaits the context and then
 * reads `finalized`. So the context is given a `then`, which resolves to a view that notices the read.
 * An accessor on the context itself would put it into V8's slow mode, at a cost to every hit.
 *
 * If Hono stops doing so, pages behind other middleware are no longer stored, and none is wrong.
 */
import type { Context } from 'hono'
import { guard } from '../../src/output/faults.js'
import type { CacheServices } from '../../src/output/services.js'
import { routesOf } from './routes.js'

/** Takes the response as middleware has left it, and returns the one to send. */
type Listener = (response: Response) => Response

/** Registered, so that both builds of the package know it. */
const AT_END: unique symbol = Symbol.for('http-output-cache.chain-end')

type Watched = Context & { [AT_END]?: (() => void) | undefined; then?: unknown }

const VIEW: ProxyHandler<Watched> = {
  get(c, name) {
    if (name === 'finalized' && c.finalized) end(c)
    return name === 'then' ? undefined : Reflect.get(c, name)
  },
  set: (c, name, value) => Reflect.set(c, name, value),
}

function resolveToView(this: Watched, resolve: (view: Context) => void): void {
  resolve(new Proxy(this, VIEW))
}

/** Calls `listener` just before the app returns its response. Listeners run in the order given. */
export function atChainEnd(c: Watched, services: CacheServices, listener: Listener): void {
  const earlier = c[AT_END]
  const atEnd = (): void => {
    earlier?.()
    guard(services, () => {
      const response = listener(c.res)
      if (response !== c.res) replaceResponse(c, response)
    })
  }
  c[AT_END] = atEnd
  // biome-ignore lint/suspicious/noThenProperty: the dispatcher is to find it
  c.then = resolveToView
}

function end(c: Watched): void {
  const atEnd = c[AT_END]
  c[AT_END] = undefined
  atEnd?.()
}

/** Hono would copy the response, and put the headers of the one before over its own. */
export function replaceResponse(c: Context, response: Response): void {
  c.res = undefined
  c.res = response
}

/** Whether no middleware will see the response after `middleware`. */
export function isOutermost(c: Context, middleware: unknown): boolean {
  if (c.req.routeIndex > 0) return false
  const routes = routesOf(c)
  return routes.length === 1 || routes[0]?.handler === middleware
}
