import type { ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import {
  absorbHead,
  hasClientLeft,
  isGone,
  isHooked,
  type Method,
  methodsOf,
  type Outlet,
  onClose,
} from './head.js'
import { keepHeaderBytes } from './header-bytes.js'
import { LastByte } from './last-byte.js'
import { bytesOf, callbackOf, isChunk, NOTHING } from './write-arguments.js'

/** Bytes that a handler may still write in vain. Past that it is broken off, as by a client that leaves. */
const MAX_DRAIN = 64 * 1024 * 1024

/** The bytes of the body from `start` up to, not including, `end`. */
export interface Slice {
  readonly start: number
  readonly end: number
}

export interface TapListener {
  /** The handler has called `writeHead`, and written nothing yet. */
  onHeld(): void
  /**
   * The handler is done with the status and headers. `whole` is the body, where it came in one
   * piece. Returns a slice to send only that, or a buffer to send in place of the handler's body.
   */
  onHead(whole: Buffer | undefined, mayAlter: boolean): Slice | Buffer | undefined
  /** The head is about to go through the outer middleware. */
  onSending(isHooked: boolean): void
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

/**
 * Watches a response go by at one position in the middleware. Bytes are passed on at once, with
 * their back-pressure unless the page is being captured. Only `writeHead` is held, until the first byte, when Node would send it too.
 */
export class ResponseInterceptor {
  private state: 'open' | 'held' | 'begun' | 'sent' | 'off' = 'open'
  private readonly original: Outlet
  private readonly hook: Outlet['writeHead']
  private readonly lastByte: LastByte
  private isImplicit = false
  private isEnded = false
  /** The client has had its whole answer, and what the handler still writes goes nowhere. */
  private isCut = false
  private wasDestroyed = false
  private hasRunAhead = false
  private slice: Slice | undefined
  /** By the handler's `Content-Length`. */
  private length = Number.POSITIVE_INFINITY
  private offset = 0
  private status = 0
  private source: Readable | undefined

  constructor(
    private readonly res: ServerResponse,
    private readonly listener: TapListener,
  ) {
    const methods = methodsOf(res)
    const { writeHead, write, end, flushHeaders } = methods
    this.original = { writeHead, write, end, flushHeaders }
    this.hook = methods.writeHead = (...args) => this.writeHead(args)
    methods.write = (...args) => this.write(args)
    const ownEnd: Method = (...args) => this.end(args)
    methods.end = ownEnd
    this.lastByte = new LastByte(res, write)
    methods.flushHeaders = () => this.flushHeaders()
    res.on('pipe', (source: Readable) => {
      this.source = source
    })
    const { destroy } = res
    res.destroy = (error) => {
      this.wasDestroyed ||= !isGone(res)
      return destroy.call(res, error)
    }
    const { _implicitHeader } = methods
    if (_implicitHeader) {
      // Middleware inside the cache calls this and then writes through the tap. Node calls it to write
      // through methods that were saved before the tap, and its `end` has then worked out a length.
      methods._implicitHeader = () => {
        const isEnding = typeof (res as { _contentLength?: unknown })._contentLength === 'number'
        this.begin(undefined, methods.end !== ownEnd && !isEnding)
        if (!this.isCut || !res.headersSent) _implicitHeader.call(res)
      }
    }
    onClose(res, () => this.close())
  }

  get hasBegun(): boolean {
    return this.state !== 'open'
  }

  detach(): void {
    this.release()
    this.state = 'off'
  }

  private writeHead(args: unknown[]): unknown {
    const { res, state } = this
    if (state === 'off' || state === 'sent') return this.original.writeHead.apply(res, args)
    absorbHead(res, args)
    if (state === 'open' && !this.isImplicit) {
      this.state = 'held'
      Object.defineProperty(res, 'headersSent', {
        value: true,
        configurable: true,
      })
      this.listener.onHeld()
    } else if (state === 'begun') {
      this.listener.onSending(isHooked(res, this.original.writeHead))
      this.original.writeHead.call(res, res.statusCode)
      this.state = 'sent'
      this.status = res.statusCode
      this.listener.onSent()
    }
    return res
  }

  private flushHeaders(): void {
    this.begin(undefined)
    if (!this.isCut) this.original.flushHeaders.call(this.res)
  }

  private write(args: unknown[]): unknown {
    const { res, listener } = this
    if (!this.isEnded && isChunk(args[0])) this.begin(undefined)
    if (this.isCut) return swallow(args, true)
    const isWatched = this.state !== 'off' && !this.isEnded && (this.slice || listener.isCapturing)
    if (!this.slice) this.lastByte.release()
    if (!isWatched || !isChunk(args[0])) return this.original.write.apply(res, args)

    const chunk = bytesOf(args)
    const copy = listener.onChunk(chunk) ?? chunk
    const piece = this.within(copy)
    const isAnswered = this.offset >= (this.slice?.end ?? this.length)
    if (!this.slice && !isAnswered) {
      if (!listener.isCapturing) return this.original.write.apply(res, args)
      // The copy, since a handler that is called back may fill its buffer again.
      const isText = typeof args[0] === 'string'
      const given = isText ? args.filter((arg) => typeof arg !== 'function') : [copy]
      return swallow(args, this.send(given, chunk.length))
    }
    if (this.state === 'begun') this.writeHead([res.statusCode])
    const due = isAnswered ? this.lastByte.hold(piece) : piece
    const more = due.length > 0 ? this.send([due], due.length) : true
    const isInVain = isAnswered && !listener.isCapturing
    if (isInVain && this.length - this.offset > MAX_DRAIN) this.cut(NOTHING, false)
    return swallow(args, more)
  }

  /** Writes, and keeps a slow client from setting the pace of a page that others may wait for. */
  private send(args: unknown[], bytes: number): unknown {
    const { res, listener } = this
    const hasRoom = this.original.write.apply(res, args)
    if (hasRoom !== false || !listener.isCapturing || isGone(res)) return hasRoom
    if (!this.hasRunAhead) {
      this.hasRunAhead = true
      res.on('drain', () => listener.onDrain())
      // `pipe` asks this before its first write.
      Object.defineProperty(res, 'writableNeedDrain', {
        configurable: true,
        get: () =>
          !listener.isCapturing &&
          Reflect.get(Object.getPrototypeOf(res), 'writableNeedDrain', res),
      })
    }
    return listener.onBacklog(bytes)
  }

  private end(args: unknown[]): unknown {
    const { res, listener } = this
    const hasChunk = isChunk(args[0])
    const isInvalid = !hasChunk && Boolean(args[0]) && typeof args[0] !== 'function'
    if (this.isCut) return swallow(args, res)
    this.lastByte.release()
    if (this.state === 'off' || this.isEnded || isInvalid) return this.original.end.apply(res, args)

    const chunk = hasChunk ? bytesOf(args) : NOTHING
    const wasHeld = this.state === 'held'
    this.begin(chunk)
    if (this.isCut) return swallow(args, res)
    listener.onChunk(chunk)
    const isComplete = this.isIntact()
    // The client may have left a moment before the response closes.
    if (!this.wasDestroyed && isGone(res) && hasClientLeft(res)) listener.onLeave()
    this.isEnded = true
    if (wasHeld) keepHeaderBytes(res, Object.values(res.getHeaders()))
    else if (this.slice) keepHeaderBytes(res)
    if (this.slice) this.original.end.call(res, this.within(chunk), callbackOf(args))
    else this.original.end.apply(res, args)
    listener.onEnd(isComplete)
    return res
  }

  private begin(whole: Buffer | undefined, mayAlter = true): void {
    const { res } = this
    if (this.state === 'open') {
      // Runs the head hooks of the middleware inside the cache, as Node is about to.
      this.isImplicit = true
      res.writeHead(res.statusCode)
    } else if (this.state !== 'held') return
    this.release()
    this.state = 'begun'
    methodsOf(res).writeHead = this.hook
    this.length = Number(res.getHeader('content-length') ?? this.length)
    const outgoing = this.listener.onHead(whole, mayAlter)
    if (Buffer.isBuffer(outgoing)) this.cut(outgoing, !isGone(res))
    else this.slice = outgoing
  }

  private release(): void {
    if (this.state === 'held') Reflect.deleteProperty(this.res, 'headersSent')
  }

  private cut(last: Buffer, isComplete: boolean): void {
    this.isEnded = true
    this.lastByte.release()
    keepHeaderBytes(this.res)
    this.original.end.call(this.res, last)
    this.isCut = true
    this.listener.onEnd(isComplete)
  }

  private close(): void {
    // Nobody else will stop a stream that was piped into a response which ended early.
    if (this.isCut) this.source?.destroy?.()
    this.listener.onDrain()
    if (this.state === 'off' || (this.isEnded && this.state === 'sent')) return
    if (!this.isEnded && !this.wasDestroyed && hasClientLeft(this.res)) this.listener.onLeave()
    this.listener.onEnd(false)
  }

  /** An error handler may end a broken body as if it were whole, but it leaves traces. */
  private isIntact(): boolean {
    const { res, source } = this
    if (isGone(res) || (this.state === 'sent' && res.statusCode !== this.status)) return false
    return !source || !(source.errored || source.readableEnded === false)
  }

  private within(chunk: Buffer): Buffer {
    const { offset, slice } = this
    this.offset += chunk.length
    if (!slice) return chunk
    return chunk.subarray(Math.max(0, slice.start - offset), Math.max(0, slice.end - offset))
  }
}

function swallow<T>(args: unknown[], result: T): T {
  const callback = callbackOf(args)
  if (callback) setImmediate(callback)
  return result
}
