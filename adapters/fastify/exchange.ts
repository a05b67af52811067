import type { EventEmitter } from 'node:events'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { SharedAccessor } from '../../src/output/accessors.js'
import type { ReadListener, ReadWatch } from '../../src/output/exchange.js'
import { type Framework, NodeExchange } from '../../src/output/node/exchange.js'
import { ReplyHead } from './head.js'
import type { Internals } from './internals.js'

/** Plugins put these on Fastify's request, and Connect middleware on Node's. */
interface Identified {
  user?: unknown
  auth?: unknown
  session?: { data?: unknown } | null
}

type Request = FastifyRequest & { additionalHeaders?: object | undefined }

const HEADERS = new SharedAccessor('headers')

export const fastify: Framework<FastifyRequest> = {
  scheme: (request) => request.protocol,
  host: (request) => request.host,
  url: (request) => request.originalUrl,
  routedUrl: (request) => request.url,
  user(request) {
    const [own, raw] = [request as Identified, request.raw as Identified]
    return own.user || own.auth || raw.user || raw.auth
  },
  parsedBody: (request) => request.body,
  route: (request) => request.routeOptions.url,
}

/** Fastify's request and reply, which keep headers and sessions apart from Node's. */
export class FastifyExchange extends NodeExchange<Request> {
  declare readonly head: ReplyHead

  constructor(
    readonly reply: FastifyReply,
    readonly internals: Internals,
  ) {
    const { request, raw } = reply
    super(fastify, request, request.raw, raw, new ReplyHead(raw, internals.headers))
    if (this.native.additionalHeaders) this.addHeaders(this.native.additionalHeaders)
  }

  override get route(): string | undefined {
    return this.internals.route.config.url
  }

  override get session(): unknown {
    const session = (this.native as Identified).session ?? (this.req as Identified).session
    // That of @fastify/secure-session has flags of its own beside the data.
    return typeof session?.data === 'function' ? session.data() : session
  }

  /** A request from `inject()` has no server of its own. */
  protected override get receiver(): EventEmitter | undefined {
    return super.receiver ?? this.native.server.server
  }

  override watchReads(listener: ReadListener, cookies: boolean): ReadWatch {
    HEADERS.define(
      this.native,
      false,
      () => this.req.headers,
      (headers) => this.addHeaders(headers as object),
    )
    return super.watchReads(listener, cookies)
  }

  override onHeaderChange(listener: (name: string) => void): void {
    const { reply } = this
    const { header } = reply
    super.onHeaderChange(listener)
    const telling = (name: string, value?: unknown): FastifyReply => {
      listener(name)
      return header.call(reply, name, value)
    }
    reply.header = telling
  }

  /**
   * Once `request.headers` has been assigned, as validators do, Fastify makes a copy for each read,
   * which would hide the read. So the values go into Node's headers. The key takes only plain ones.
   */
  private addHeaders(added: object | null | undefined): void {
    const { headers } = this.req
    const plain = Object.entries(added ?? {}).filter(
      ([, value]) => value !== undefined && typeof value !== 'object',
    )
    Object.assign(headers, Object.fromEntries(plain.map(([name, value]) => [name, `${value}`])))
    this.keepHeaders()
    Object.assign(headers, added)
    this.native.additionalHeaders = undefined
  }
}
