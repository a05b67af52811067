import type { ServerResponse } from 'node:http'
import { methodsOf } from './head.js'
import { bytesOf, isChunk, NOTHING } from './write-arguments.js'

/**
 * Watches from outside all middleware, the only place that shows whether one of them changed the
 * body. A body that is written in pieces is not kept: its first hit will go out in one.
 */
export function watchBody(res: ServerResponse): () => Buffer | undefined {
  const methods = methodsOf(res)
  const { write, end } = methods
  let isInPieces = false
  let last: unknown[] | undefined
  methods.write = (...args) => {
    // Under HTTP/2, `end` writes its own chunk through here.
    isInPieces ||= last === undefined
    return write.apply(res, args)
  }
  methods.end = (...args) => {
    last ??= args
    return end.apply(res, args)
  }
  return () => {
    if (isInPieces || !last) return undefined
    return isChunk(last[0]) ? bytesOf(last) : NOTHING
  }
}
