import { once } from 'node:events'
import { Agent, get, type IncomingHttpHeaders, type IncomingMessage } from 'node:http'
import { buffer } from 'node:stream/consumers'
import * as zlib from 'node:zlib'
import type { Headers } from './browser.js'

export interface Reply {
  readonly status: number | undefined
  readonly headers: IncomingHttpHeaders
  readonly rawHeaders: readonly string[]
  /** As it was sent, perhaps encoded. */
  readonly body: Buffer
  /** The bytes of head, body and framing. */
  readonly wireBytes: number
}

/** Asks one server on this machine, over connections that stay open. */
export class Client {
  readonly #agent = new Agent({ keepAlive: true })
  readonly #bytesRead = new WeakMap<object, number>()

  constructor(readonly port: number) {}

  async get(path: string, headers: Headers): Promise<Reply> {
    const signal = AbortSignal.timeout(20_000)
    const options = { host: '127.0.0.1', port: this.port, agent: this.#agent, signal }
    const request = get({ ...options, path, headers: { Host: 'shop.example', ...headers } })
    const [response] = (await once(request, 'response')) as [IncomingMessage]
    const { socket, statusCode: status, rawHeaders } = response
    const before = this.#bytesRead.get(socket) ?? 0
    response.prependOnceListener('end', () => this.#bytesRead.set(socket, socket.bytesRead))
    const body = await buffer(response)
    const wireBytes = (this.#bytesRead.get(socket) ?? 0) - before
    return { status, headers: response.headers, rawHeaders, body, wireBytes }
  }

  close(): void {
    this.#agent.destroy()
  }
}

const DECODERS: Readonly<Record<string, ((body: Buffer) => Buffer) | undefined>> = {
  br: zlib.brotliDecompressSync,
  gzip: zlib.gunzipSync,
  // From Node 22.15, where @fastify/compress prefers it.
  zstd: Reflect.get(zlib, 'zstdDecompressSync'),
}

/** The body, decoded. */
export function textOf({ headers, body }: Reply): string {
  return String(DECODERS[headers['content-encoding'] ?? '']?.(body) ?? body)
}
