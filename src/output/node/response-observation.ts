import type { ServerResponse } from 'node:http'
import type { Readable } from 'node:stream'
import { NOTHING, type Observation, type ResponseObserver, type Slice } from '../exchange.js'
import { hasClientLeft, isGone, onClose } from './connection.js'
import { keepHeaderBytes } from './header-bytes.js'
import { absorbHead, intercept, type Method, Outlet, override, trueValueOf } from './intercept.js'
import { LastByte } from './last-byte.js'
import { bytesOf, callbackOf, isChunk } from './write-arguments.js'

/** Bytes that a handler may still write after its range has been sent. With more to come, it is ended. */
const MAX_DRAIN = 64 * 1024 * 1024

/**
 * Shows a response to its observer, at one `cached()`. Bytes are passed on at once,
 * with their back-pressure unless the page is being captured. Only `writeHead` is held, until the
 * first byte, when Node would send it too.
 */
export class ResponseObservation implements Observation {
  private state: 'open' | 'held' | 'begun' | 'sent' | 'off' = 'open'
  private readonly original: Outlet
  private readonly hook: Method = (...args) => this.writeHead(args)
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
    private readonly observer: ResponseObserver,
    readonly seesErrors: boolean,
  ) {
    const end: Method = (...args) => this.end(args)
    this.original = new Outlet(
      intercept(res, 'writeHead', this.hook),
      intercept(res, 'write', (...args) => this.write(args)),
      intercept(res, 'end', end),
      intercept(res, 'flushHeaders', () => this.flushHeaders()),
    )
    this.lastByte = new LastByte(res, this.original.write)
    res.on('pipe', (source: Readable) => {
      this.source = source
    })
    const destroy = intercept(res, 'destroy', (error) => {
      this.wasDestroyed ||= !isGone(res)
      return destroy.call(res, error)
    })
    // Inner middleware calls `_implicitHeader` and then writes through the cache. Node also calls it
    // from a saved `end`, which goes past the cache, so the head must then stay as it is.
    const implicitHeader = intercept(res, '_implicitHeader', () => {
      const isEnding = typeof (res as { _contentLength?: unknown })._contentLength === 'number'
      this.begin(undefined, res.end !== end && !isEnding)
      if (!this.isCut || !res.headersSent) implicitHeader.call(res)
    })
    onClose(res, () => this.close())
  }

  get isDetached(): boolean {
    return this.state === 'off'
  }

  get hasClientLeft(): boolean {
    return isGone(this.res) && hasClientLeft(this.res)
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
      override(res, 'headersSent', () => true)
      this.observer.onHeadGiven()
    } else if (state === 'begun') {
      this.observer.onSending()
      this.original.writeHead.call(res, res.statusCode)
      this.state = 'sent'
      this.status = res.statusCode
      this.observer.onSent()
    }
    return res
  }

  private flushHeaders(): void {
    this.begin(undefined)
    if (!this.isCut) this.original.flushHeaders.call(this.res)
  }

  private write(args: unknown[]): unknown {
    const { res, observer } = this
    if (!this.isEnded && isChunk(args[0])) this.begin(undefined)
    if (this.isCut) return swallow(args, true)
    const isWatched = this.state !== 'off' && !this.isEnded && (this.slice || observer.isCapturing)
    if (!this.slice) this.lastByte.release()
    if (!isWatched || !isChunk(args[0])) return this.original.write.apply(res, args)

    const chunk = bytesOf(args)
    const copy = observer.onChunk(chunk) ?? chunk
    const piece = this.within(copy)
    const isAnswered = this.offset >= (this.slice?.end ?? this.length)
    if (!this.slice && !isAnswered) {
      if (!observer.isCapturing) return this.original.write.apply(res, args)
      // The copy, since a handler that is called back may fill its buffer again.
      const isText = typeof args[0] === 'string'
      const given = isText ? args.filter((arg) => typeof arg !== 'function') : [copy]
      return swallow(args, this.send(given, chunk.length))
    }
    if (this.state === 'begun') this.writeHead([res.statusCode])
    const due = isAnswered ? this.lastByte.hold(piece) : piece
    const more = due.length > 0 ? this.send([due], due.length) : true
    const isInVain = isAnswered && !observer.isCapturing
    if (isInVain && this.length - this.offset > MAX_DRAIN) this.cut(NOTHING, false)
    return swallow(args, more)
  }

  /** Writes, and keeps a slow client from setting the pace of a page that others may wait for. */
  private send(args: unknown[], bytes: number): unknown {
    const { res, observer } = this
    const hasRoom = this.original.write.apply(res, args)
    if (hasRoom !== false || !observer.isCapturing || isGone(res)) return hasRoom
    if (!this.hasRunAhead) {
      this.hasRunAhead = true
      res.on('drain', () => observer.onDrain())
      // `pipe` asks this before its first write.
      const flag = 'writableNeedDrain'
      override(res, flag, () => !observer.isCapturing && trueValueOf(res, flag))
    }
    return observer.onBacklog(bytes)
  }

  private end(args: unknown[]): unknown {
    const { res, observer } = this
    const hasChunk = isChunk(args[0])
    const isInvalid = !hasChunk && Boolean(args[0]) && typeof args[0] !== 'function'
    if (this.isCut) return swallow(args, res)
    this.lastByte.release()
    if (this.state === 'off' || this.isEnded || isInvalid) return this.original.end.apply(res, args)

    const chunk = hasChunk ? bytesOf(args) : NOTHING
    const wasHeld = this.state === 'held'
    this.begin(chunk)
    if (this.isCut) return swallow(args, res)
    observer.onChunk(chunk)
    const isComplete = this.isIntact()
    // The client may have left a moment before the response closes.
    if (!this.wasDestroyed && this.hasClientLeft) observer.onLeave()
    this.isEnded = true
    if (wasHeld && observer.keepsFraming) this.writeHead([res.statusCode])
    else if (wasHeld) keepHeaderBytes(res, Object.values(res.getHeaders()))
    else if (this.slice) keepHeaderBytes(res)
    if (this.slice) this.original.end.call(res, this.within(chunk), callbackOf(args))
    else this.original.end.apply(res, args)
    observer.onEnd(isComplete)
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
    intercept(res, 'writeHead', this.hook)
    this.length = Number(res.getHeader('content-length') ?? this.length)
    const outgoing = this.observer.onHead(whole, mayAlter)
    if (Buffer.isBuffer(outgoing)) this.cut(outgoing, !isGone(res))
    else this.slice = outgoing
  }

  private release(): void {
    if (this.state === 'held') override(this.res, 'headersSent')
  }

  private cut(last: Buffer, isComplete: boolean): void {
    this.isEnded = true
    this.lastByte.release()
    keepHeaderBytes(this.res)
    this.original.end.call(this.res, last)
    this.isCut = true
    this.observer.onEnd(isComplete)
  }

  private close(): void {
    // Nobody else will stop a stream that was piped into a response which ended early.
    if (this.isCut) this.source?.destroy?.()
    this.observer.onDrain()
    if (this.state === 'off' || (this.isEnded && this.state === 'sent')) return
    if (!this.isEnded && !this.wasDestroyed && hasClientLeft(this.res)) this.observer.onLeave()
    this.observer.onEnd(false)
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
