import type { ServerResponse } from 'node:http'

/** The client has left. `writableFinished` cannot tell: it may read true after an abort. */
export function isGone(res: ServerResponse): boolean {
  const { stream } = res as {
    stream?: { destroyed?: boolean; closed?: boolean }
  }
  return Boolean(res.destroyed || stream?.destroyed || stream?.closed || res.req.socket?.destroyed)
}

/** A response that is queued behind another on its connection never closes, but the connection does. */
export function onClose(res: ServerResponse, listener: () => void): () => void {
  const { socket } = res.req
  // The app's own listeners, as `pipeline` adds them, may be just within the limit.
  res.setMaxListeners(res.getMaxListeners() && res.getMaxListeners() + 1).on('close', listener)
  if (res.socket !== null || !socket) return () => res.off('close', listener)
  // A client may pipeline any number of requests.
  socket.setMaxListeners(0).on('close', listener)
  res.once('socket', () => socket.off('close', listener))
  return () => res.off('close', listener) && socket.off('close', listener)
}

/** Whether it was the client that ended a closed connection, and not the app. */
export function hasClientLeft({ req }: ServerResponse): boolean {
  return req.httpVersionMajor > 1 || Boolean(req.socket?.readableEnded || req.socket?.errored)
}
