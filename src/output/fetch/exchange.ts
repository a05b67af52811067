import type { Fields } from '../../http/fields.js'
import type { MaybePromise } from '../../maybe-promise.js'
import {
  type Exchange,
  type FilterHook,
  NOTHING,
  type Observation,
  type ReadListener,
  type ReadWatch,
  type RequestCopy,
  type ResponseObserver,
} from '../exchange.js'
import type { Hit } from '../serve/hit.js'
import { isRepeatable, preparedHeadOf, prepareHead } from '../serve/prepared-head.js'
import { FetchFilterHook } from './filter-hook.js'
import type { FetchHead } from './head.js'
import { FetchObservation } from './observation.js'
import { preparedResponse } from './prepared.js'
import { copyOf, fieldsOf, liveFieldsOf, parseBody, targetOf } from './request.js'
import { BodySource, type Chunks, hasBodyOf, streamOf } from './source.js'
import { isWatched, watchHeaders } from './watched-headers.js'

/** A `Response` with one of these cannot be given a body. */
const BODILESS: ReadonlySet<number> = new Set([204, 205, 304])

/**
 * A `Request`, and the `Response` that is made for it. Each `cached()` makes one of its own, of a
 * subclass that adds what its framework knows.
 */
export abstract class FetchExchange implements Exchange {
  abstract readonly holder: Exchange['holder']
  abstract readonly native: unknown
  abstract readonly user: unknown
  abstract readonly session: unknown
  abstract readonly route: string | undefined
  abstract readonly isRefresh: boolean
  abstract replay(copy: RequestCopy, signal: AbortSignal): Promise<number | undefined>

  readonly method: string
  readonly scheme: string
  readonly host: string
  readonly url: string
  routedUrl: string
  readonly isBlindToProxies = true
  readonly peer = undefined
  readonly server = undefined
  readonly canReplay = true
  parsedBody: unknown
  /** Set where outer middleware gets the response, and `settle` is called when that is done. */
  awaitsOuter = false
  private kept: Fields | undefined
  private live: Fields | undefined
  protected isHandedOn = false
  private hasOwnLength = false
  private hasOwnBody = false
  private isSentEncoded = false
  private hasAddedEtag = false
  private dropsBody: boolean
  private headListeners: (() => void)[] = []
  private lateListener: ((name: string) => void) | undefined
  private observation: FetchObservation | undefined
  private filterHook: FetchFilterHook | undefined

  constructor(
    protected request: Request,
    readonly head: FetchHead,
    private readonly maxBodyBytes: number,
  ) {
    const target = targetOf(request)
    this.scheme = target.scheme
    this.host = target.host
    this.url = target.url
    this.routedUrl = target.routedUrl
    this.method = request.method
    this.dropsBody = this.method === 'HEAD'
  }

  /** A hit asks for a few by name, which spares a server's light `Request` the making of them all. */
  get headers(): Fields {
    if (this.kept) return this.kept
    if (this.live) return this.live
    const { headers } = this.request
    // The cache's own reads must not count as those of a render further out.
    if (isWatched(headers)) this.kept = fieldsOf(this.request)
    else this.live = liveFieldsOf(headers)
    return this.headers
  }
  /** Placeholders in the response are to be replaced here. */
  get isFiltered(): boolean {
    return this.filterHook?.isAttached === true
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
    this.kept ??= fieldsOf(this.request)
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

  /** Without `settle`, what is done to a `Response` that has been returned is out of sight. */
  onLateHeader(listener: (name: string) => void): void {
    this.lateListener = listener
  }

  observe(observer: ResponseObserver): Observation {
    if (observer.keepsFraming) this.dropsBody = false
    this.observation = new FetchObservation(this.head, this.request.signal, observer)
    return this.observation
  }

  reserveFilter(): FilterHook {
    this.filterHook = new FetchFilterHook(this.head)
    return this.filterHook
  }

  /** The request to call the handler with. */
  handOn(): Request {
    this.isHandedOn = true
    return this.request
  }

  /** The answer to the client, where the handler has given `response`. */
  async forward(response: Response): Promise<Response> {
    const { head, observation, maxBodyBytes } = this
    // An upgrade or a network error cannot be made anew, and some runtimes take no response at all.
    if (!(response?.status >= 200)) {
      this.abandon(response?.status ?? 101)
      return response
    }
    head.absorb(response)
    this.hasOwnLength = head.hasHeader('content-length')
    const isObserved = observation !== undefined && !observation.isDetached
    if (!isObserved && !this.filterHook) return this.leaveAlone(response)
    this.hasOwnBody = response.body !== null
    const source = response.body ? new BodySource(response.body) : undefined
    if (!isObserved) {
      const whole = await source?.whole(maxBodyBytes)
      if (whole) head.stateImpliedType(whole)
      return this.send(whole ?? source ?? NOTHING)
    }
    const hasOwnEtag = head.hasHeader('etag')
    const body = await observation.take(source, maxBodyBytes, this.dropsBody, this.awaitsOuter)
    this.hasAddedEtag = !hasOwnEtag && head.hasHeader('etag')
    return this.send(body)
  }

  /** Outer middleware is done with the response `given`, and has left `returned`. */
  settle(given: Response, returned: Response, hasFailed: boolean): void {
    const { head } = this
    const { status } = returned
    const wasEncoded = this.isSentEncoded
    head.reopen(returned)
    // A 304 of outer middleware stands for the page.
    if (status !== 304) head.statusCode = hasFailed ? 500 : status
    const isCompressed = !wasEncoded && head.hasHeader('content-encoding')
    // The cache's ETag names the handler's body, and no other.
    if (this.hasAddedEtag && !isCompressed && status !== 304 && !hasBodyOf(returned, given))
      head.removeHeader('etag')
    // Nothing tells which headers were set. The name of one that matters has them all read again.
    this.lateListener?.('cache-control')
    head.markSent()
    this.observation?.onSettled()
  }

  /** The answer to the client, where outer middleware is not lent the page. */
  sendHit(hit: Hit): MaybePromise<Response> {
    if (this.isFiltered) return this.send(hit.negotiate())
    const repeats = this.head.isEmpty && isRepeatable(hit)
    const prepared = repeats ? preparedHeadOf(hit) : undefined
    if (prepared) {
      this.head.markSent()
      return preparedResponse(hit, prepared)
    }
    const body = hit.negotiate()
    if (repeats) prepareHead(hit)
    return this.make(body)
  }

  /** The answer where the cache has ended the request. */
  sendNothing(): MaybePromise<Response> {
    // A wrapper further out must not take the empty answer for the page.
    if (this.isGone) this.setStatus(499)
    return this.send(NOTHING)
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
    this.head.markSent()
  }

  private leaveAlone(response: Response): Response {
    const { head } = this
    this.announceHead()
    head.markSent()
    // A response without a body can be returned many times, so it is not changed.
    const isInPlace = response.body !== null && head.writeTo(response)
    return isInPlace ? response : new Response(response.body, head.toInit())
  }

  private announceHead(): void {
    for (const listener of this.headListeners.splice(0)) listener()
  }

  /** The `Response` for a finished head. */
  make(body: Buffer | Chunks): Response {
    const { head } = this
    const isBodiless = this.dropsBody || BODILESS.has(head.statusCode)
    this.isSentEncoded = head.hasHeader('content-encoding')
    // The server measures a plain body. A wrapper that rewrites it would keep a length that is stated.
    const isPlain = !isBodiless && head.statusCode !== 206 && !this.isSentEncoded
    const isEmpty = Buffer.isBuffer(body) && body.length === 0
    if (isPlain && !isEmpty && !this.hasOwnLength) head.removeHeader('content-length')
    head.markSent()
    if (Buffer.isBuffer(body))
      return head.toResponse(isBodiless || (isEmpty && !this.hasOwnBody) ? null : body)
    if (isBodiless) body.cancel()
    return new Response(isBodiless ? null : streamOf(body), head.toInit())
  }
}

function change(headers: Headers, name: string, value: string | undefined): Headers {
  if (value === undefined) headers.delete(name)
  else headers.set(name, value)
  return headers
}
