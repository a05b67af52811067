import type { EventEmitter } from 'node:events'
import { type IncomingMessage, type ServerResponse, STATUS_CODES } from 'node:http'
import type { Socket } from 'node:net'
import { type Fields, fieldText } from '../../http/fields.js'
import {
  type Arrival,
  type Exchange,
  type FilterHook,
  type Observation,
  REFRESH,
  type ReadListener,
  type ReadWatch,
  type RequestCopy,
  type ResponseHead,
  type ResponseObserver,
} from '../exchange.js'
import { isGone, onClose } from './connection.js'
import { NodeFilterHook } from './filter-hook.js'
import { watchHeaderBytes } from './header-bytes.js'
import { afterHeaderCalls, beforeHead, setStatus } from './intercept.js'
import { RequestWatch } from './reads/request-watch.js'
import { copyRequest, lastingSocket } from './request-copy.js'
import { ResponseObservation } from './response-observation.js'

/** What an adapter knows of its framework's request. `Exchange` has the meaning of each member. */
export interface Framework<Native> {
  readonly isBlindToProxies?: boolean
  scheme(native: Native): string
  host(native: Native): string
  url(native: Native): string
  routedUrl(native: Native): string
  user(native: Native): unknown
  parsedBody(native: Native): unknown
  route(native: Native): string | undefined
  /** Makes sure that the cache hears of the handler's failure. False where it cannot. */
  watchErrors?(native: Native): boolean
}

export const ARRIVAL: unique symbol = Symbol.for('http-output-cache.arrival')

export type NodeResponse = ServerResponse & { outputCache?: unknown; [ARRIVAL]?: Arrival }

/** Node's `req` and `res`, of HTTP/1 or HTTP/2, under a framework. */
export class NodeExchange<Native = unknown> implements Exchange {
  readonly method: string
  readonly isBlindToProxies: boolean
  private keptHeaders: Fields | undefined
  private keptSocket: Socket | undefined
  /** What the head goes through after the cache, once the cache has put its own method in front. */
  private outerWriteHead: unknown
  private observation: ResponseObservation | undefined

  constructor(
    private readonly framework: Framework<Native>,
    readonly native: Native,
    readonly req: IncomingMessage,
    readonly holder: NodeResponse,
    /** Where the framework keeps response headers of its own, a view of those and of Node's. */
    readonly head: ResponseHead = holder,
  ) {
    this.method = req.method as string
    this.isBlindToProxies = framework.isBlindToProxies ?? false
  }

  get scheme(): string {
    return this.framework.scheme(this.native)
  }
  get host(): string {
    return this.framework.host(this.native)
  }
  get url(): string {
    return this.framework.url(this.native)
  }
  get routedUrl(): string {
    return this.framework.routedUrl(this.native)
  }
  get user(): unknown {
    return this.framework.user(this.native)
  }
  get session(): unknown {
    return (this.native as { session?: unknown }).session
  }
  get route(): string | undefined {
    return this.framework.route(this.native)
  }
  get parsedBody(): unknown {
    return this.req.readableEnded ? this.framework.parsedBody(this.native) : undefined
  }
  get headers(): Fields {
    return this.keptHeaders ?? this.req.headers
  }
  get peer(): string | undefined {
    return this.socket?.remoteAddress
  }
  get server(): object | undefined {
    return this.req.httpVersionMajor < 2 ? this.socket?.server : undefined
  }
  get hasUnframedBody(): boolean {
    const { httpVersionMajor, stream } = this.req as IncomingMessage & {
      stream?: { endAfterHeaders?: boolean }
    }
    return httpVersionMajor === 2 && !stream?.endAfterHeaders
  }
  get statusMessage(): string | undefined {
    const message = this.req.httpVersionMajor < 2 ? this.holder.statusMessage : undefined
    return message && message !== STATUS_CODES[this.holder.statusCode] ? message : undefined
  }
  get isGone(): boolean {
    return isGone(this.holder)
  }
  get isRefresh(): boolean {
    return REFRESH in this.req
  }
  get arrival(): Arrival | undefined {
    return this.holder[ARRIVAL]
  }
  get canReplay(): boolean {
    const { authorized } = this.socket ?? {}
    // A client's certificate is gone with its connection.
    return Boolean(this.receiver?.listenerCount('request')) && !(authorized && this.isGone)
  }
  /** The server that takes a copy of the request. */
  protected get receiver(): EventEmitter | undefined {
    return this.socket?.server
  }
  private get socket(): (Socket & { server?: EventEmitter; authorized?: boolean }) | undefined {
    return this.keptSocket ?? this.req.socket
  }

  keepHeaders(): void {
    this.keptHeaders ??= { ...this.req.headers }
  }

  watchReads(listener: ReadListener, cookies: boolean): ReadWatch {
    this.keepHeaders()
    const watch = RequestWatch.of(this.req)
    if (cookies)
      for (const holder of [this.native, this.req])
        watch.watchCookies(holder as Record<string, unknown>)
    return watch.listen(listener)
  }

  setRequestHeader(name: string, value: string | undefined): string | undefined {
    const { headers } = this.req
    const earlier = fieldText(headers[name])
    if (value !== undefined) headers[name] = value
    else if (earlier !== undefined) delete headers[name]
    return earlier
  }

  setStatus(status: number, message?: string): void {
    setStatus(this.holder, status, message)
  }

  onClose(listener: () => void): () => void {
    return onClose(this.holder, listener)
  }

  beforeHead(listener: () => void): () => void {
    this.outerWriteHead = this.holder.writeHead
    return beforeHead(this.holder, listener)
  }

  onHeaderChange(listener: (name: string) => void): void {
    afterHeaderCalls(this.holder, ['setHeader', 'removeHeader'], listener)
  }

  /** Sessions and compression set their headers inside a `writeHead` of their own. */
  onLateHeader(listener: (name: string) => void): void {
    const { holder: res } = this
    const next = (!this.observation?.isDetached && this.outerWriteHead) || res.writeHead
    if (next !== Object.getPrototypeOf(res).writeHead)
      afterHeaderCalls(res, ['setHeader', 'appendHeader'], listener)
  }

  watchHeaderBytes(): (value: string) => string {
    return watchHeaderBytes(this.holder)
  }

  observe(observer: ResponseObserver): Observation {
    const seesErrors = this.framework.watchErrors?.(this.native) ?? true
    this.keptSocket = lastingSocket(this.req)
    this.outerWriteHead = this.holder.writeHead
    this.observation = new ResponseObservation(this.holder, observer, seesErrors)
    return this.observation
  }

  reserveFilter(): FilterHook {
    return new NodeFilterHook(this.holder)
  }

  /** The copy goes to the server that received the request, so all middleware runs for it. */
  replay(copy: RequestCopy, signal: AbortSignal): Promise<number | undefined> {
    const socket = this.socket as Socket
    const server = this.receiver as EventEmitter
    return new Promise((resolve, reject) => {
      let response: ServerResponse | undefined
      const connection = copyRequest(this.req, socket, copy, (req, res) => {
        response = res
        try {
          server.emit('request', Object.assign(req, { [REFRESH]: true }), res)
        } catch (error) {
          reject(error)
          connection.destroy()
        }
      })
      signal.addEventListener('abort', () => connection.destroy())
      connection.on('close', () => resolve(response?.headersSent ? response.statusCode : undefined))
    })
  }
}
