import type { ServerResponse } from 'node:http'
import { isPromise } from '../../maybe-promise.js'
import { type BodyFilter, type FilterHook, NOTHING, type ResponseHead } from '../exchange.js'
import {
  absorbHead,
  type Flag,
  intercept,
  type Outlet,
  override,
  setStatus,
  trueValueOf,
} from './intercept.js'
import { bytesOf, callbackOf, isChunk } from './write-arguments.js'

interface Write {
  readonly method: keyof Outlet
  readonly chunk: Buffer
  readonly callback: (() => void) | undefined
}

/** Passes a response through a filter, and holds its writes back while the filter is not ready. */
export class NodeFilterHook implements FilterHook {
  isEncoded = false
  private filter: BodyFilter | undefined
  private readonly outlet = {} as Outlet
  private readonly queue: Write[] = []
  private queuedBytes = 0
  /** As it was when the app first took the head for sent. */
  private status: number | undefined
  /** What the last write answered, for back-pressure. */
  private hasRoom = true
  private hasBegun = false
  private hasEnded = false

  constructor(private readonly res: ServerResponse) {
    for (const method of ['writeHead', 'write', 'end', 'flushHeaders'] as const) {
      this.outlet[method] = intercept(res, method, (...args) => this.take(method, args))
    }
    // Node is about to write through methods that were saved earlier, so the head cannot wait.
    const implicitHeader = intercept(res, '_implicitHeader', () => {
      if (this.filter && !this.hasBegun) {
        this.filter.prepare()
        this.stopPretending()
        this.finishHead(undefined)
      }
      implicitHeader.call(res)
    })
  }

  attach(create: (head: ResponseHead) => BodyFilter): void {
    if (!this.filter) this.hasBegun = trueValueOf(this.res, 'headersSent')
    this.filter ??= create(this.res)
  }

  private take(method: keyof Outlet, args: unknown[]): unknown {
    const { res, filter, queue } = this
    if (!res.headersSent) this.isEncoded = res.hasHeader('content-encoding')
    if (!filter || (method === 'writeHead' ? this.hasBegun : this.hasEnded))
      return this.outlet[method].apply(res, args)
    if (method === 'writeHead') {
      absorbHead(res, args)
      this.pretend('headersSent')
      return res
    }
    // Copied, since it may have to wait while the handler fills the same buffer again.
    const chunk = isChunk(args[0]) ? Buffer.from(bytesOf(args)) : NOTHING
    queue.push({ method, chunk, callback: callbackOf(args) })
    this.queuedBytes += chunk.length
    if (queue.length === 1) this.flushWhenReady(filter)
    if (queue.length > 0) {
      this.pretend('headersSent')
      if (method === 'end') this.pretend('writableEnded')
      if (!filter.mayHold(this.queuedBytes)) this.flush(filter)
    }
    return method === 'end' ? res : queue.length > 0 || this.hasRoom
  }

  /** While output waits here, the app must see a response that has gone out, and leave it alone. */
  private pretend(flag: Flag): void {
    this.status ??= this.res.statusCode
    override(this.res, flag, () => true)
  }

  private stopPretending(): void {
    const { res, status } = this
    if (status === undefined) return
    this.status = undefined
    override(res, 'headersSent')
    override(res, 'writableEnded')
    if (!this.hasBegun && status !== res.statusCode) setStatus(res, status)
  }

  private flushWhenReady(filter: BodyFilter): void {
    const prepared = filter.prepare()
    if (!isPromise(prepared)) this.flush(filter)
    else prepared.then(() => this.flushWhenReady(filter)).catch((error) => this.res.destroy(error))
  }

  private flush(filter: BodyFilter): void {
    this.stopPretending()
    this.queuedBytes = 0
    for (const { method, chunk, callback } of this.queue.splice(0)) {
      if (this.hasEnded) break
      const filtered = filter.apply(chunk, method === 'end')
      if (!this.hasBegun) this.finishHead(method === 'end' ? filtered.length : undefined)
      this.hasEnded = method === 'end'
      this.hasRoom = this.outlet[method].call(this.res, filtered, callback) !== false
    }
  }

  private finishHead(length: number | undefined): void {
    this.hasBegun = true
    this.filter?.finishHead(length)
  }
}
