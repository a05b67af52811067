/**
 * Express swaps the prototypes of `req` and `res`. The V8 of Node 20 and 22 then makes a new shape for
 * every property that middleware adds to either, and every access misses its inline cache. Deleting a
 * property turns an object into a dictionary, and dictionaries share one shape.
 */

import type { Request, Response } from 'express'

const HOOKED = Symbol.for('http-output-cache.express.shapes')
/** From V8 13 on the shapes are shared anyway, and a dictionary is slower. Bun only claims a version. */
const HELPS = Number.parseInt(process.versions.v8, 10) < 13 && !process.versions.bun

interface Application {
  readonly request: object
  readonly response: object
  handle(req: Request, res: Response, ...rest: unknown[]): unknown
  [HOOKED]?: true
}

/** Has the app of this request give its later ones a shared shape, before any middleware runs. */
export function shareShapes(req: Request, res: Response): void {
  if (!HELPS) return
  const app = req.app as unknown as Application | undefined
  if (typeof app?.handle !== 'function' || app[HOOKED] || !hasPrototypesOf(app, req, res)) return
  app[HOOKED] = true
  const { handle } = app
  app.handle = function handleWithSharedShapes(each, response, ...rest) {
    // A server may make them with these prototypes, and they are then fast as they are.
    if (!hasPrototypesOf(app, each, response)) reshape(app, each, response)
    return handle.call(this, each, response, ...rest)
  }
}

function hasPrototypesOf(app: Application, req: Request, res: Response): boolean {
  return Object.getPrototypeOf(res) === app.response && Object.getPrototypeOf(req) === app.request
}

function reshape(app: Application, req: Partial<Request>, res: Partial<Response>): void {
  // Under HTTP/2 these are accessors of the prototype.
  if (!Object.hasOwn(req, 'complete') || !Object.hasOwn(res, 'sendDate')) return
  // First, since a dictionary whose prototype changes gets a shape of its own.
  Object.setPrototypeOf(req, app.request)
  Object.setPrototypeOf(res, app.response)
  const { complete } = req
  const { sendDate } = res
  delete req.complete
  delete res.sendDate
  req.complete = complete
  res.sendDate = sendDate
}
