import type { ServerResponse } from 'node:http'

/** What Express 4 and 5 have in common of an app, a router, a route and their entries. */
interface Node {
  readonly parent?: Node
  readonly _router?: Node
  readonly router?: Node
  readonly lazyrouter?: unknown
  readonly stack?: readonly Node[]
  readonly handle?: Node
  readonly route?: Node
  use?(handler: Dispatch): unknown
}

type Dispatch = (error: unknown, req: unknown, res: Watched, next: Next) => unknown
type Next = (error: unknown) => unknown
type Watched = ServerResponse & { outputCache?: { fail?(error: unknown): void } }

const HOOKED = Symbol.for('http-output-cache.express.hooked')
/** The names of a router entry's method for errors, in Express 5 and 4. */
const METHODS = ['handleError', 'handle_error']

/** Where no error handler follows a route, the router goes to its final one unheard. */
const passError: Dispatch = (error, _req, _res, next) => next(error)

const watched = new WeakMap<object, boolean>()

/**
 * Lets the cache hear of every error that `app` hands to its error handlers. Express tells earlier
 * middleware nothing of `next(error)`, so this wraps the router's own method, once in a process.
 * Returns false for a router that has no such method.
 */
export function watchErrors(app: unknown): boolean {
  if (typeof app !== 'function') return true
  let isWatched = watched.get(app)
  if (isWatched === undefined) {
    const prototypes = new Set<object>()
    const seen = new Set<Node>()
    for (let each = app as Node | undefined; each; each = each.parent) {
      // In Express 4, reading `router` throws.
      collect(each.lazyrouter ? each._router : each.router, prototypes, seen)
    }
    isWatched = [...prototypes].map(hook).every(Boolean)
    if (isWatched && prototypes.size > 0) (app as Node).use?.(passError)
    watched.set(app, isWatched)
  }
  return isWatched
}

/** A router may come from another copy of Express than the app. */
function collect(router: Node | undefined, prototypes: Set<object>, seen: Set<Node>): void {
  if (!router || !Array.isArray(router.stack) || seen.has(router)) return
  seen.add(router)
  for (const layer of router.stack as readonly Node[]) {
    if (typeof layer.handle !== 'function') continue
    prototypes.add(Object.getPrototypeOf(layer))
    collect(layer.route ?? layer.handle, prototypes, seen)
  }
}

function hook(prototype: object): boolean {
  const methods = prototype as Record<string | symbol, unknown>
  const name = METHODS.find((each) => typeof methods[each] === 'function')
  if (name === undefined) return false
  if (methods[HOOKED]) return true
  methods[HOOKED] = true
  const original = methods[name] as Dispatch
  methods[name] = function handleError(this: unknown, error, req, res, next) {
    res.outputCache?.fail?.(error)
    return original.call(this, error, req, res, next)
  } satisfies Dispatch
  return true
}
