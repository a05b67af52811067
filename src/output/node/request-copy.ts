/**
 * Plays a request again through Node's own parser, over a connection in memory, so that the app
 * meets the same objects and events as for a client's request.
 */

import type { EventEmitter } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import * as http2 from 'node:http2'
import type { Socket } from 'node:net'
import { Duplex } from 'node:stream'
import type { TLSSocket } from 'node:tls'
import { withoutCookies } from '../../http/cookies.js'
import { HOP_BY_HOP } from '../../http/fields.js'
import { NOT_REPLAYED, type RequestCopy } from '../exchange.js'

export type Receiver = (req: IncomingMessage, res: ServerResponse) => void

/** The connection of the copy. It closes once the response is over, and destroying it aborts that. */
export function copyRequest(
  real: IncomingMessage,
  socket: Socket,
  copy: RequestCopy,
  receive: Receiver,
): Duplex {
  const lines: [name: string, value: string][] = []
  // From the raw headers, which middleware has not rewritten and will not meet a second time.
  for (let index = 0; index < real.rawHeaders.length; index += 2) {
    const [name, value] = real.rawHeaders.slice(index, index + 2) as [string, string]
    const lower = name.toLowerCase()
    const copied =
      lower === 'cookie'
        ? withoutCookies(value, copy.withoutCookies)
        : lower === ':path'
          ? copy.url
          : value
    if (copied !== undefined && !NOT_REPLAYED.test(lower) && !HOP_BY_HOP.has(lower))
      lines.push([name, copied])
  }
  const facts = factsOf(socket)
  const send = real.httpVersionMajor === 2 ? overHttp2 : overHttp1
  const connection = send(lines, copy.url, real, (req, res) => {
    for (const [name, value] of Object.entries(facts))
      Object.defineProperty(connection, name, { value, configurable: true, writable: true })
    if (req.socket !== connection) Object.defineProperty(req, 'socket', { value: connection })
    res.on('close', () => setImmediate(() => connection.destroy()))
    receive(req, res)
  })
  return connection
}

type Lines = readonly (readonly [string, string])[]

function overHttp1(lines: Lines, url: string, real: IncomingMessage, receive: Receiver): Duplex {
  const connection = endpoint(() => {})
  // By this header the cache knows a logger's copy of a few headers from reads by name.
  const all: Lines = real.headers.connection ? [...lines, ['Connection', 'keep-alive']] : lines
  const head = all.map(([name, value]) => `${name}: ${value}\r\n`).join('')
  const bytes = Buffer.from(`GET ${url} HTTP/${real.httpVersion}\r\n${head}\r\n`, 'latin1')
  const options = { maxHeaderSize: 2 * bytes.length, requireHostHeader: false }
  createServer(options, receive).emit('connection', connection)
  setImmediate(() => connection.push(bytes))
  return connection
}

function overHttp2(lines: Lines, _url: string, _real: IncomingMessage, receive: Receiver): Duplex {
  const connection: Duplex = endpoint((chunk) => client.push(chunk))
  const client: Duplex = endpoint((chunk) => connection.push(chunk))
  const headers: Record<string, string[]> = Object.create(null)
  for (const [name, value] of lines) headers[name] = [...(headers[name] ?? []), value]
  const server: EventEmitter = http2.createServer()
  server.on('request', receive).emit('connection', connection)
  const session = http2.connect('http://localhost', { createConnection: () => client })
  connection.on('close', () => session.destroy())
  session.on('error', () => connection.destroy())
  const single = Object.entries(headers).map(([name, all]) => [name, all.length > 1 ? all : all[0]])
  try {
    session
      .request(Object.fromEntries(single))
      .on('error', () => connection.destroy())
      .resume()
  } catch (error) {
    connection.destroy()
    throw error
  }
  return connection
}

function endpoint(onData: (chunk: Buffer) => void): Duplex {
  const stream = new Duplex({
    read: () => {},
    write: (chunk, _encoding, done) => {
      onData(Buffer.from(chunk))
      done()
    },
  })
  const ignore = (): Duplex => stream
  return Object.assign(stream.on('error', ignore), {
    ...{ setTimeout: ignore, setNoDelay: ignore, setKeepAlive: ignore, ref: ignore, unref: ignore },
  })
}

/** The request's socket in a form that a copy can still use after the client has left. */
export function lastingSocket(req: IncomingMessage): Socket {
  // Under HTTP/2 `req.socket` forgets the connection with the stream.
  if ((req as unknown as http2.Http2ServerRequest).stream?.session)
    return factsOf(req.socket) as Socket
  // Node keeps the addresses that have been read once.
  void [req.socket?.remoteAddress, req.socket?.localAddress]
  return req.socket
}

/** What an app may ask of its socket. Read now, since the real one may close at any moment. */
function factsOf(real: Socket & { server?: unknown }): object {
  const { remoteAddress, remotePort, remoteFamily, localAddress, localPort, server } = real
  return {
    ...{ remoteAddress, remotePort, remoteFamily, localAddress, localPort, server },
    ...tlsOf(real as TLSSocket),
    address: () => ({ address: localAddress, port: localPort }),
  }
}

function tlsOf(real: TLSSocket): object {
  if (!real.encrypted) return {}
  const { authorized, authorizationError, alpnProtocol, servername } = real
  const getters = (['getPeerCertificate', 'getCipher', 'getProtocol'] as const).map((name) => {
    const value = real[name]() ?? {}
    return [name, () => value]
  })
  return {
    ...{ encrypted: true, authorized, authorizationError, alpnProtocol, servername },
    ...Object.fromEntries(getters),
  }
}
