import { once } from 'node:events'
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import { Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'

/** Serves a Fetch handler from `node:http`, as the runtimes do. A failure is a 500, or its `status`. */
export function fetchListener(
  handle: (request: Request, res: ServerResponse) => Promise<Response>,
): RequestListener {
  return async (req, res) => {
    const left = new AbortController()
    const leave = () => res.writableEnded || left.abort()
    // A response that is queued behind another never closes, but its connection does.
    req.socket.setMaxListeners(0).on('close', leave)
    res.on('close', leave).on('close', () => req.socket.off('close', leave))
    let response: Response
    try {
      response = await handle(requestOf(req, left.signal), res)
    } catch (error: any) {
      response = new Response('Failed', { status: error?.status ?? 500 })
    }
    res.statusCode = response.status
    if (response.statusText) res.statusMessage = response.statusText
    for (const [name, value] of response.headers)
      if (name !== 'content-length') res.appendHeader(name, value)
    // Last, since Node garbles a Content-Disposition that comes after it.
    const length = response.headers.get('content-length')
    if (length) res.setHeader('content-length', length)
    const body =
      req.method === 'HEAD' ? void response.body?.cancel().catch(() => {}) : response.body
    if (body) await write(body, res, left.signal).catch(() => res.destroy())
    else res.end()
  }
}

/** A body that is there at once, in one chunk, goes out with its length. */
async function write(body: ReadableStream, res: ServerResponse, signal: AbortSignal) {
  const reader = body.getReader()
  const cancel = () => reader.cancel().catch(() => {})
  if (signal.aborted) return cancel()
  signal.addEventListener('abort', cancel)
  const turn = nextTurn()
  let next = reader.read()
  const first = await Promise.race([next, turn])
  if (first?.value) {
    next = reader.read()
    if ((await Promise.race([next, turn]))?.done) {
      const isFramed = res.hasHeader('content-length') || res.hasHeader('transfer-encoding')
      if (!isFramed) res.setHeader('content-length', first.value.length)
      return void res.writeHead(res.statusCode).end(first.value)
    }
    res.write(first.value)
  }
  for (let chunk = await next; !chunk.done; chunk = await reader.read())
    if (!res.write(chunk.value)) await once(res, 'drain', { signal })
  if (!signal.aborted) res.end()
}

function requestOf(req: IncomingMessage, signal: AbortSignal): Request {
  const scheme = 'encrypted' in req.socket ? 'https' : 'http'
  const url = req.url?.startsWith('/') ? `${scheme}://${req.headers.host}${req.url}` : req.url
  const headers = new Headers()
  for (const [name, lines] of Object.entries(req.headersDistinct))
    headers.set(name, lines!.join(name === 'cookie' ? '; ' : ', '))
  const body = req.method === 'GET' || req.method === 'HEAD' ? null : Readable.toWeb(req)
  return new Request(url!, { method: req.method, headers, body, signal, duplex: 'half' })
}
