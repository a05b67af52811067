import type { ServerResponse } from 'node:http'
import type { FieldValue } from '../../http/fields.js'

/** The headers on which a response's safety or its validators depend. */
const WATCHED =
  /^(set-cookie|(.+-)?cache-control|surrogate-control|expires|vary|content-encoding|content-security-policy.*)$/i

export type Method = (this: ServerResponse, ...args: unknown[]) => unknown

/** The response's methods, as code that replaces them sees them. */
export type Patchable = Record<
  | 'writeHead'
  | 'write'
  | 'end'
  | 'flushHeaders'
  | '_implicitHeader'
  | 'setHeader'
  | 'appendHeader'
  | 'removeHeader',
  Method
>

/** The methods through which a response goes out. */
export type Outlet = Pick<Patchable, 'writeHead' | 'write' | 'end' | 'flushHeaders'>

export function methodsOf(res: ServerResponse): Patchable {
  return res as unknown as Patchable
}

/** Whether other middleware runs inside this `writeHead`, as sessions and compression do. */
export function isHooked(res: ServerResponse, writeHead: unknown): boolean {
  return writeHead !== Object.getPrototypeOf(res).writeHead
}

/**
 * Calls `listener` whenever a header that matters is set from now on. Outer middleware sets its
 * cookie inside `writeHead`, after the last moment at which the cache is called; this is the only
 * way to take back a `public` before it is sent.
 */
export function watchHeaders(res: ServerResponse, listener: () => void): void {
  const methods = methodsOf(res)
  let busy = false
  const watch = (original: Method): Method =>
    function watched(name, value) {
      const result = original.call(this, name, value)
      if (busy || !WATCHED.test(name as string)) return result
      busy = true
      try {
        listener()
      } finally {
        busy = false
      }
      return result
    }
  methods.setHeader = watch(methods.setHeader)
  if (methods.appendHeader) methods.appendHeader = watch(methods.appendHeader)
}

/** Calls `listener` once, just before the head is written. Returns a function that cancels it. */
export function beforeHead(res: ServerResponse, listener: (isHooked: boolean) => void): () => void {
  const methods = methodsOf(res)
  const original = methods.writeHead
  let isPending = true
  const hook: Method = function writeHead(...args) {
    if (!isPending) return original.apply(this, args)
    isPending = false
    absorbHead(res, args)
    listener(isHooked(res, original))
    return original.call(this, res.statusCode)
  }
  methods.writeHead = hook
  return () => {
    isPending = false
    if (methods.writeHead === hook) methods.writeHead = original
  }
}

/** Moves the arguments of `writeHead` onto the response, where they can be read. */
export function absorbHead(res: ServerResponse, [status, message, third]: unknown[]): void {
  res.statusCode = status as number
  if (typeof message === 'string') res.statusMessage = message
  const headers = typeof message === 'string' ? third : (third ?? message)
  if (!headers) return
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers)) if (name) res.setHeader(name, value)
    return
  }
  const flat = (Array.isArray(headers[0]) ? headers.flat() : headers) as FieldValue[]
  const seen = new Set<string>()
  for (let index = 0; index < flat.length; index += 2) {
    const name = flat[index] as string
    const value = flat[index + 1] as FieldValue
    if (!name) continue
    const isRepeat = seen.has(name.toLowerCase())
    res.setHeader(name, isRepeat ? ([res.getHeader(name), value].flat() as string[]) : value)
    seen.add(name.toLowerCase())
  }
}

export function setStatus(res: ServerResponse, status: number, message = ''): void {
  res.statusCode = status
  // HTTP/2 has no status message, and warns about it. Node fills in an empty one.
  if (res.req.httpVersionMajor < 2 && (message || res.statusMessage)) res.statusMessage = message
}

/** The client has left. `writableFinished` cannot tell: it may read true after an abort. */
export function isGone(res: ServerResponse): boolean {
  const { stream } = res as {
    stream?: { destroyed?: boolean; closed?: boolean }
  }
  return Boolean(res.destroyed || stream?.destroyed || stream?.closed || res.req.socket?.destroyed)
}

/** A response that is queued behind another on its connection never closes, but the connection does. */
export function onClose(res: ServerResponse, listener: () => void): void {
  res.on('close', listener)
  const { socket } = res.req
  if (res.socket !== null || !socket) return
  // A client may pipeline any number of requests.
  socket.setMaxListeners(0)
  socket.on('close', listener)
  res.once('socket', () => socket.off('close', listener))
}

/** Whether it was the client that ended a closed connection, and not the app. */
export function hasClientLeft({ req }: ServerResponse): boolean {
  return req.httpVersionMajor > 1 || Boolean(req.socket?.readableEnded || req.socket?.errored)
}
