/**
 * Hono has no hook for the moment when all middleware is done, and a cookie that is set after
 * `await next()` decides whether a page may be shared. Its dispatcher ends by reading `c.finalized`
 * and then `c.res` at once, so accessors on the context wait for that pair.
 *
 * If Hono stops doing so, pages behind other middleware are no longer stored, and none is wrong.
 */
import type { Context } from 'hono'
import { report } from '../../src/output/faults.js'
import type { CacheServices } from '../../src/output/services.js'
import { routesOf } from './routes.js'

/** Takes the response as middleware has left it, and returns the one to send. */
type Listener = (response: Response) => Response

interface Watch {
  isFinalized: boolean
  /** `finalized` has just been read, and was true. */
  isAsked: boolean
  readonly listeners: [CacheServices, Listener][]
}

/** Registered, so that both builds of the package know it. */
const WATCH: unique symbol = Symbol.for('http-output-cache.chain-end')

type Watched = Context & { [WATCH]: Watch }

const RESOLVED = Promise.resolve()

const FINALIZED: PropertyDescriptor & ThisType<Watched> = {
  configurable: true,
  enumerable: true,
  get() {
    const watch = this[WATCH]
    watch.isAsked = watch.isFinalized
    // Hono also asks after each middleware that returns a value, and then reads nothing more.
    if (watch.isAsked)
      RESOLVED.then(() => {
        watch.isAsked = false
      })
    return watch.isFinalized
  },
  set(value: boolean) {
    this[WATCH].isFinalized = value
    this[WATCH].isAsked = false
  },
}

const RES: PropertyDescriptor & ThisType<Watched> = {
  configurable: true,
  get() {
    if (this[WATCH].isAsked) end(this)
    return Reflect.get(Object.getPrototypeOf(this), 'res', this)
  },
  set(value: Response | undefined) {
    Reflect.set(Object.getPrototypeOf(this), 'res', value, this)
  },
}

/** Calls `listener` just before the app returns its response. Listeners run in the order given. */
export function atChainEnd(c: Context, services: CacheServices, listener: Listener): void {
  const watch = (c as Partial<Watched>)[WATCH] ?? install(c as Watched)
  watch.listeners.push([services, listener])
}

function install(c: Watched): Watch {
  const watch: Watch = { isFinalized: c.finalized, isAsked: false, listeners: [] }
  const { header } = c
  c[WATCH] = watch
  Object.defineProperty(c, 'res', RES)
  Object.defineProperty(c, 'finalized', FINALIZED)
  // It reads `finalized` too.
  c.header = (...args: Parameters<typeof header>) => {
    header(...args)
    watch.isAsked = false
  }
  return watch
}

function end(c: Watched): void {
  const watch = c[WATCH]
  watch.isAsked = false
  for (const [services, listener] of watch.listeners.splice(0)) {
    try {
      const response = listener(c.res)
      if (response !== c.res) replaceResponse(c, response)
    } catch (error) {
      report(services, error)
    }
  }
}

/** `c.finalized`, read so that it does not look like the end. */
export function isFinalized(c: Context): boolean {
  return (c as Partial<Watched>)[WATCH]?.isFinalized ?? c.finalized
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
