import type { ServerResponse } from 'node:http'
import { andThen, attempt, type MaybePromise } from '../../maybe-promise.js'
import { findEarlyHit } from '../early/serve.js'
import { shortcutKey } from '../early/shortcut.js'
import { snapshotHeaders } from '../entry/header-changes.js'
import { NOTHING } from '../exchange.js'
import { report } from '../faults.js'
import type { CacheServices } from '../services.js'
import { ARRIVAL, type NodeExchange } from './exchange.js'
import { intercept } from './intercept.js'
import { send } from './send.js'
import { bytesOf, isChunk } from './write-arguments.js'

/**
 * Answers a request before the framework and returns true, or marks it so that the app's response
 * can teach a shortcut. Never throws or rejects.
 */
export function serveEarly(services: CacheServices, exchange: NodeExchange): MaybePromise<boolean> {
  const { method, holder: res } = exchange
  // A wrapper that is not the outermost stands behind middleware, and is not early.
  if ((method !== 'GET' && method !== 'HEAD') || res[ARRIVAL] || 'outputCache' in res) return false
  const serve = (): MaybePromise<boolean> => {
    const key = shortcutKey(exchange)
    return andThen(findEarlyHit(services, exchange, key), (hit) => {
      if (hit) send(hit, res)
      else {
        exchange.keepHeaders()
        res[ARRIVAL] = {
          key,
          exchange,
          headersBefore: snapshotHeaders(res),
          sentBody: watchBody(res),
        }
      }
      return hit !== undefined
    })
  }
  return attempt(serve, (error) => {
    report(services, error)
    return res.headersSent
  })
}

/**
 * Watches from outside all middleware, the only place that shows whether one of them changed the
 * body. A body that is written in pieces is not kept: its first hit will go out in one.
 */
function watchBody(res: ServerResponse): () => Buffer | undefined {
  let isInPieces = false
  let last: unknown[] | undefined
  const write = intercept(res, 'write', (...args) => {
    // Under HTTP/2, `end` writes its own chunk through here.
    isInPieces ||= last === undefined
    return write.apply(res, args)
  })
  const end = intercept(res, 'end', (...args) => {
    last ??= args
    return end.apply(res, args)
  })
  return () => {
    if (isInPieces || !last) return undefined
    return isChunk(last[0]) ? bytesOf(last) : NOTHING
  }
}
