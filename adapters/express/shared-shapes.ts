import type { Request, Response } from 'express'

/**
 * Express swaps the prototypes of `req` and `res`, after which V8 gives each of them a shape of its
 * own and every property access misses its inline cache. Deleting a property turns an object into a
 * dictionary, and dictionaries share one shape. That saves more than the cache's own work costs.
 */
export function shareShapes(req: Partial<Request>, res: Partial<Response>): void {
  // Under HTTP/2 these are accessors of the prototype.
  if (!Object.hasOwn(req, 'complete') || !Object.hasOwn(res, 'sendDate')) return
  const { complete } = req
  const { sendDate } = res
  delete req.complete
  delete res.sendDate
  req.complete = complete
  res.sendDate = sendDate
}
