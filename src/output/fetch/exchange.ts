import type { Fields } from '../../http/fields.js'
import type { MaybePromise } from '../../maybe-promise.js'
import {
  type Exchange,
  type FilterHook,
  type Moment,
  NOTHING,
  type Observation,
  REFRESH,
  type ReadListener,
  type ReadWatch,
  type RequestCopy,
  type ResponseObserver,
} from '../exchange.js'
import { FetchFilterHook } from './filter-hook.js'
import { FetchHead } from './head.js'
import { FetchObservation } from './observation.js'
import { copyOf, fieldsOf, parseBody, targetOf } from './request.js'
import { BodySource, type Chunks, streamOf } from './source.js'
import { watchHeaders } from './watched-headers.js'

/** What an adapter knows beyond the `Request`. `Exchange` has the meaning of each member. */
export interface Setting extends Pick<Exchange, 'holder' | 'loadedAt' | 'replay'> {
  readonly maxBodyBytes: number
  native(request: Request): unknown
  user(request: Request): unknown
  route(): string | undefined
}

/** A `Response` with one of these cannot be given a body. */
const BODILESS: ReadonlySet<number> = new Set([204, 205, 304])

/** A `Request`, and the `Response` that is made for it. Each `cached()` makes one of its own. */
export class FetchExchange implements Exchange {
  readonly head: FetchHead = new FetchHead()
  readonly holder: Exchange['holder']
  readonly method: string
  readonly scheme: string
  readonly host: string
  readonly url: string
  readonly routedUrl: string
  readonly isRefresh: boolean
  readonly loadedAt: Moment | undefined
  readonly isBlindToProxies = true
  readonly peer = undefined
  readonly server = undefined
  readonly canReplay = true
  parsedBody: unknown
  private fields: Fields | undefined
  private isHandedOn = false
  private hasOwnLength = false
  private dropsBody: boolean
  private headListeners: (() => void)[] = []
  private observation: FetchObservation | undefined
  private filterHook: FetchFilterHook | undefined

  constructor(
    private request: Request,
    private readonly setting: Setting,
  ) {
    const target = targetOf(request)
    this.scheme = target.scheme
    this.host = target.host
    this.url = target.url
    this.routedUrl = target.routedUrl
    this.method = request.method
    this.dropsBody = this.method === 'HEAD'
    this.isRefresh = REFRESH in request
    this.holder = setting.holder
    this.loadedAt = setting.loadedAt
  }

  get native(): unknown {
    return this.setting.native(this.request)
  }
  get user(): unknown {
    return this.setting.user(this.request)
  }
  get session(): unknown {
    return (this.native as { session?: unknown }).session
  }
  get route(): string | undefined {
    return this.setting.route()
  }
  /** Read on first use, by when an outer `cached()` has put back the conditions that it hid. */
  get headers(): Fields {
    this.fields ??= fieldsOf(this.request)
    return this.fields
  }
  get hasUnframedBody(): boolean {
    return this.method !== 'GET' && this.method !== 'HEAD' && this.request.body !== null
  }
  get statusMessage(): string | undefined {
    return this.head.statusText || undefined
  }
  get isGone(): boolean {
    return this.request.signal.aborted
  }

  async readBody(maxBytes: number): Promise<void> {
    this.parsedBody = await parseBody(this.request, this.headers, maxBytes)
  }

  keepHeaders(): void {
    void this.headers
  }

  watchReads(listener: ReadListener): ReadWatch {
    this.keepHeaders()
    return watchHeaders(this.request.headers, listener)
  }

  setRequestHeader(name: string, value: string | undefined): string | undefined {
    const { request } = this
    const earlier = request.headers.get(name) ?? undefined
    if (earlier === value) return earlier
    this.keepHeaders()
    try {
      change(request.headers, name, value)
    } catch {
      // The headers are immutable. A handler that has not begun can still be given a copy.
      if (this.isHandedOn || request.bodyUsed) return earlier
      const headers = change(new Headers(request.headers), name, value)
      this.request = copyOf(request, request, { headers })
    }
    return earlier
  }

  setStatus(status: number, message = ''): void {
    this.head.statusCode = status
    this.head.statusText = message
  }

  onClose(listener: () => void): () => void {
    const { signal } = this.request
    signal.addEventListener('abort', listener)
    return () => signal.removeEventListener('abort', listener)
  }

  beforeHead(listener: () => void): () => void {
    this.headListeners.unshift(listener)
    return () => {
      this.headListeners = this.headListeners.filter((each) => each !== listener)
    }
  }

  onHeaderChange(listener: (name: string) => void): void {
    this.head.onChange(listener)
  }

  /** What is done to a `Response` after it has been returned is out of the cache's sight. */
  onLateHeader(): void {}

  observe(observer: ResponseObserver): Observation {
    if (observer.keepsFraming) this.dropsBody = false
    this.observation = new FetchObservation(this.head, this.request.signal, observer)
    return this.observation
  }

  reserveFilter(): FilterHook {
    this.filterHook = new FetchFilterHook(this.head)
    return this.filterHook
  }

  replay(copy: RequestCopy, signal: AbortSignal): Promise<number | undefined> {
    return this.setting.replay(copy, signal)
  }

  /** The request to call the handler with. */
  handOn(): Request {
    this.isHandedOn = true
    return this.request
  }

  /** The answer to the client, where the handler has given `response`. */
  async forward(response: Response): Promise<Response> {
    const { head, observation, setting } = this
    // An upgrade or a network error cannot be made anew, and some runtimes take no response at all.
    if (!(response?.status >= 200)) {
      this.abandon(response?.status ?? 101)
      return response
    }
    head.absorb(response)
    this.hasOwnLength = head.hasHeader('content-length')
    const isObserved = observation !== undefined && !observation.isDetached
    if (!isObserved && !this.filterHook) return this.leaveAlone(response)
    const source = response.body ? new BodySource(response.body) : undefined
    if (isObserved)
      return this.send(await observation.take(source, setting.maxBodyBytes, this.dropsBody))
    return this.send(source ? ((await source.whole(setting.maxBodyBytes)) ?? source) : NOTHING)
  }

  /** The answer to the client, from the head as it stands. */
  send(body: Buffer | Chunks): MaybePromise<Response> {
    this.announceHead()
    return this.filterHook?.apply(body).then((each) => this.make(each)) ?? this.make(body)
  }

  /** No response will pass through here. `status` is what the client is likely to get. */
  abandon(status: number): void {
    this.setStatus(status)
    this.announceHead()
    this.observation?.onEnd(false)
    this.head.headersSent = true
  }

  private leaveAlone(response: Response): Response {
    const { head } = this
    this.announceHead()
    head.headersSent = true
    // A response without a body can be returned many times, so it is not changed.
    const isInPlace = response.body !== null && head.writeTo(response)
    return isInPlace ? response : new Response(response.body, head.toInit())
  }

  private announceHead(): void {
    for (const listener of this.headListeners.splice(0)) listener()
  }

  private make(body: Buffer | Chunks): Response {
    const { head } = this
    const isBodiless = this.dropsBody || BODILESS.has(head.statusCode)
    // The server measures a plain body. A wrapper that rewrites it would keep a length that is stated.
    const isPlain = !isBodiless && head.statusCode !== 206 && !head.hasHeader('content-encoding')
    if (isPlain && !this.hasOwnLength) head.removeHeader('content-length')
    head.headersSent = true
    if (Buffer.isBuffer(body))
      return new Response(isBodiless || body.length === 0 ? null : body, head.toInit())
    if (isBodiless) body.cancel()
    return new Response(isBodiless ? null : streamOf(body), head.toInit())
  }
}

function change(headers: Headers, name: string, value: string | undefined): Headers {
  if (value === undefined) headers.delete(name)
  else headers.set(name, value)
  return headers
}
