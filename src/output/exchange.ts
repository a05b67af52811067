/** All that the core knows of a runtime. `node/` and `fetch/` each implement it. */
import type { Fields, FieldValue, MutableFields } from '../http/fields.js'
import type { MaybePromise } from '../maybe-promise.js'

/** One request and its response, at one `cached()`. */
export interface Exchange {
  /** The framework's own request, for callbacks. */
  readonly native: unknown
  /** Where the request keeps its `outputCache`. */
  readonly holder: { outputCache?: unknown }
  readonly method: string
  /** Scheme and host go by the framework's trust in proxies. */
  readonly scheme: string
  readonly host: string
  /** That trust is not known, so the proxy headers and the `peer` are part of the key. */
  readonly isBlindToProxies: boolean
  readonly peer: string | undefined
  /** Path and query as the client sent them. */
  readonly url: string
  /** Path and query as the routes will see them, after any rewrite. */
  readonly routedUrl: string
  readonly headers: Fields
  /** Whatever says that somebody is signed in, at this moment. */
  readonly user: unknown
  /** The framework's session object, if there is one. */
  readonly session: unknown
  /** The language that earlier middleware has chosen, where the framework has a place for it. */
  readonly language?: string | undefined
  /** The pattern of the route that the request has reached. */
  readonly route: string | undefined
  /** The HTTP/1 server that received the request, if one did. */
  readonly server: object | undefined
  /** The request has a body that no header announces. */
  readonly hasUnframedBody: boolean
  /** The body as plain data, or `undefined` where it has not been parsed. */
  readonly parsedBody: unknown
  /** Makes `parsedBody` ready, in a runtime that has no body parsers. */
  readBody?(maxBytes: number): Promise<void>
  /** From now on `headers` stays as it is, whatever is done to the request. */
  keepHeaders(): void
  /** Tells `listener` of the headers, and with `cookies` the cookies, that the app reads by name. */
  watchReads(listener: ReadListener, cookies: boolean): ReadWatch
  /** Changes a header of the request that the app sees. Returns its earlier value. */
  setRequestHeader(name: string, value: string | undefined): string | undefined

  readonly head: ResponseHead
  /** Only where it is not the usual one for the status. */
  readonly statusMessage: string | undefined
  setStatus(status: number, message?: string): void
  /** The client has left. */
  readonly isGone: boolean
  /** This and the next return a function that cancels the listener. */
  onClose(listener: () => void): () => void
  /** Calls `listener` once, just before the head goes out. */
  beforeHead(listener: () => void): () => void
  /** Calls `listener` with the name of each response header that is set or removed from now on. */
  onHeaderChange(listener: (name: string) => void): void
  /** The same for headers that outer middleware sets after the cache's last word on the head. */
  onLateHeader(listener: (name: string) => void): void
  /** Outer middleware has yet to set its headers, even where the head is empty. */
  readonly awaitsOuter?: boolean
  /** Call before the head goes out. The result gives a header's value as its bytes were sent. */
  watchHeaderBytes?(): (value: string) => string
  observe(observer: ResponseObserver): Observation
  /** Call before the handler runs, since it may look up a method before it asks for a filter. */
  reserveFilter(): FilterHook

  /** The request is a `replay` of another. */
  readonly isRefresh: boolean
  /** When the other arrived, where this one carries data that was loaded for it. */
  readonly loadedAt?: Moment | undefined
  readonly canReplay: boolean
  /**
   * Runs a copy of the request through the app, and settles when its unread response is over: with
   * its status, if it had one.
   */
  replay(copy: RequestCopy, signal: AbortSignal): Promise<number | undefined>
  /** Present where the early wrapper has let the request go on to the app. */
  readonly arrival?: Arrival | undefined
}

/** A moment in the order of invalidations, and on the monotonic clock. */
export interface Moment {
  readonly position: number
  readonly arrivedAt: number
}

/**
 * Called at the moment of a read. Returns the function that counts it, which is called once the read
 * is known to be no part of a copy of all names.
 */
export type ReadListener = (kind: 'header' | 'cookie', name: string) => (() => void) | undefined

export interface ReadWatch {
  /** Counts the reads that are still in doubt. */
  flush(): void
  stop(): void
}

export interface RequestCopy {
  readonly url: string
  /** The names of cookies that the copy lacks. */
  readonly withoutCookies: readonly string[]
}

/** The status and headers of the response so far. Node's `ServerResponse` is one as it stands. */
export interface ResponseHead {
  readonly statusCode: number
  readonly headersSent: boolean
  sendDate?: boolean
  /** The nonce of a Content Security Policy that outer middleware is going to set. */
  readonly nonce?: string | undefined
  getHeader(name: string): FieldValue | undefined
  hasHeader(name: string): boolean
  getHeaders(): MutableFields
  getHeaderNames(): string[]
  getRawHeaderNames?(): string[]
  setHeader(name: string, value: FieldValue): unknown
  removeHeader(name: string): void
}

/** The bytes of the body from `start` up to, not including, `end`. */
export interface Slice {
  readonly start: number
  readonly end: number
}

/** Hears of the handler's response as it goes out, in this order. */
export interface ResponseObserver {
  /** The response is to be framed as without the cache: it gains no length, and a HEAD loses no body. */
  readonly keepsFraming: boolean
  /** The handler has given its status and headers, and no byte of the body yet. */
  onHeadGiven(): void
  /**
   * The handler is done with the status and headers. `whole` is the body, where it came in one
   * piece. Returns a slice to send only that, or a buffer to send in place of the handler's body.
   */
  onHead(whole: Buffer | undefined, mayAlter: boolean): Slice | Buffer | undefined
  /**
   * The head is about to go through the outer middleware. With `takesTime`, a handler that streams
   * goes on meanwhile.
   */
  onSending(takesTime?: boolean): void
  onSent(): void
  /** Whether the rest of the body is still of use to the cache. */
  readonly isCapturing: boolean
  /** Returns its own copy of the chunk, if it keeps one. */
  onChunk(chunk: Buffer): Buffer | undefined
  /** The client has no room for the last `bytes`. Returns whether the handler may go on regardless. */
  onBacklog(bytes: number): boolean
  /** The client has read all that was written, or has left. */
  onDrain(): void
  /** The client has left before the handler was done. */
  onLeave(): void
  /** `isComplete` is false where the client left or the body broke off. */
  onEnd(isComplete: boolean): void
}

export interface Observation {
  /** The handler has begun to write the response itself. */
  readonly hasBegun: boolean
  /** A failure of the handler reaches the cache, however the app then ends the response. */
  readonly seesErrors: boolean
  /** The connection is closed, and it was not the app that closed it. */
  readonly hasClientLeft: boolean
  detach(): void
}

/** The place in a response, outside the observer, where its bytes can be changed. */
export interface FilterHook {
  /** The head has passed with an encoding, so the body cannot be searched. */
  readonly isEncoded: boolean
  /** Only the first call counts. `create` is given the head that goes out at this place. */
  attach(create: (head: ResponseHead) => BodyFilter): void
}

export interface BodyFilter {
  /** Call before each `apply`, and hold the output back while the result is pending. */
  prepare(): MaybePromise<unknown>
  /** Whether so many bytes may be held back. If not, call `apply` without waiting. */
  mayHold(bytes: number): boolean
  apply(chunk: Buffer, isLast: boolean): Buffer
  /** Call before the head goes out, with the length of the filtered body where that is known. */
  finishHead(length: number | undefined): void
}

/** A request as the early wrapper saw it, before the app. */
export interface Arrival {
  readonly key: string
  readonly exchange: Exchange
  readonly headersBefore: MutableFields
  /** The body as it left the whole app, where it has done so in one piece. */
  sentBody(): Buffer | undefined
}

/** Marks the request of a `replay`. Registered, so that both builds of the package know it. */
export const REFRESH: unique symbol = Symbol.for('http-output-cache.refresh')

/** These headers belong to the request that is replayed, not to the page. */
export const NOT_REPLAYED = /^(:method|if-.*|range|cache-control|pragma|expect|content-length)$/

export const NOTHING: Buffer = Buffer.alloc(0)
