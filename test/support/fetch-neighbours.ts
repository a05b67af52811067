/** Compression, CORS, sessions and security headers, as functions around a Fetch handler. */
import { randomUUID } from 'node:crypto'
import { Duplex } from 'node:stream'
import { constants, createBrotliCompress, createGzip } from 'node:zlib'
import helmet from 'helmet'
import Negotiator from 'negotiator'
import type { Wrapper } from './fetch.js'
import type { Native } from './framework.js'
import { resOf } from './node-views.js'

function compression(): Wrapper {
  return async (request, next) => {
    const response = await next(request)
    const { headers, body } = response
    const isText = /^text\/|json/.test(headers.get('content-type') ?? '')
    if (!isText || headers.get('cache-control')?.includes('no-transform')) return response
    if (!/accept-encoding/i.test(headers.get('vary') ?? ''))
      headers.append('vary', 'Accept-Encoding')
    const accepted = { 'accept-encoding': request.headers.get('accept-encoding') ?? 'identity' }
    const coding = new Negotiator({ headers: accepted }).encoding(['br', 'gzip'])
    if (!body || !coding || headers.has('content-encoding')) return response
    headers.set('content-encoding', coding)
    headers.delete('content-length')
    if (headers.get('etag')?.startsWith('"')) headers.set('etag', `W/${headers.get('etag')}`)
    const params = { [constants.BROTLI_PARAM_QUALITY]: 1 }
    const encoder = coding === 'br' ? createBrotliCompress({ params }) : createGzip()
    return new Response(body.pipeThrough(Duplex.toWeb(encoder)), response)
  }
}

function cors(origins: string[]): Wrapper {
  return async (request, next) => {
    const isPreflight = request.method === 'OPTIONS'
    const response = isPreflight ? new Response(null, { status: 204 }) : await next(request)
    const origin = origins.find((each) => each === request.headers.get('origin'))
    if (origin && !response.headers.has('access-control-allow-origin'))
      response.headers.set('access-control-allow-origin', origin)
    response.headers.append('vary', 'Origin')
    return response
  }
}

function session(): Wrapper {
  const sessions = new Map<string | undefined, object>()
  return async (request, next) => {
    const known = sessions.get(/\bsid=([\w-]+)/.exec(request.headers.get('cookie') ?? '')?.[1])
    const session = known ?? {}
    const response = await next(Object.assign(request, { session }))
    if (known || Object.keys(session).length === 0) return response
    const id = randomUUID()
    sessions.set(id, session)
    response.headers.append('set-cookie', `sid=${id}; Path=/`)
    return response
  }
}

function secure(options?: Native): Wrapper {
  const setHeaders: Native = helmet(options)
  return async (request, next) => {
    const own = new Headers()
    const res = resOf(request, own)
    await new Promise((resolve) => setHeaders(request, res, resolve))
    const response = await next(request)
    for (const [name, value] of own)
      if (!response.headers.has(name)) response.headers.set(name, value)
    return response
  }
}

export const fetchNeighbours = { compression, cors, session, helmet: secure }
