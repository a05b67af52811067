import { fieldText } from '../../http/fields.js'
import { isPromise } from '../../maybe-promise.js'
import { headerNamesOf } from '../entry/header-changes.js'
import { report } from '../faults.js'
import type { CacheContext } from '../request/context.js'
import type { Placeholders } from '../substitution/placeholders.js'
import { absorbHead, type Outlet, setStatus } from './head.js'
import { type Filter, openValve } from './valve.js'
import { bytesOf, callbackOf, isChunk, NOTHING } from './write-arguments.js'

/** With these the handler could answer 304, or cut a placeholder in two. */
const CONDITIONS = ['if-none-match', 'if-modified-since', 'range', 'if-range']

type Pretence = 'headersSent' | 'writableEnded'

interface Write {
  readonly method: keyof Outlet
  readonly chunk: Buffer
  readonly callback: (() => void) | undefined
}

/** Replaces placeholders on their way out, after the cache has captured the page with them in it. */
export function filterHoles(context: CacheContext, holes: Placeholders): void {
  openValve(context)
  const { valve } = context.controls
  if (valve) valve.filter ??= new HoleFilter(context, holes, valve.outlet).inlet()
}

class HoleFilter {
  /** What has been written while a substitution is still at work. */
  private readonly queue: Write[] = []
  private readonly acceptEncoding: string | undefined
  private readonly pretences = new Set<Pretence>()
  private status: number | undefined
  /** What the last write answered, for back-pressure. */
  private hasRoom = true
  private queuedBytes = 0
  private carry: Buffer = NOTHING
  private hasBegun: boolean
  private hasEnded = false

  constructor(
    private readonly context: CacheContext,
    private readonly holes: Placeholders,
    private readonly outlet: Outlet,
  ) {
    const { headers } = context.req
    // Not `res.headersSent`, which is also true while a tap holds the head.
    this.hasBegun = Reflect.get(Object.getPrototypeOf(context.res), 'headersSent', context.res)
    this.acceptEncoding = headers['accept-encoding']
    // Compression between the handler and here would hide the placeholders.
    headers['accept-encoding'] = 'identity'
    for (const name of CONDITIONS) delete headers[name]
  }

  inlet(): Filter {
    const { res } = this.context
    return {
      writeHead: (...args) => {
        if (this.hasBegun) return this.outlet.writeHead.apply(res, args)
        absorbHead(res, args)
        this.pretend('headersSent')
        return res
      },
      write: (...args) => this.take('write', args),
      end: (...args) => {
        this.take('end', args)
        return res
      },
      flushHeaders: () => this.take('flushHeaders', []),
      giveWay: () => {
        if (this.hasBegun) return
        this.holes.evaluate(this.context)
        this.stopPretending()
        this.prepareHead(undefined)
      },
    }
  }

  private take(method: keyof Outlet, args: unknown[]): unknown {
    const { context, queue } = this
    if (this.hasEnded) return this.outlet[method].apply(context.res, args)
    // Copied, since it may have to wait while the handler fills the same buffer again.
    const chunk = isChunk(args[0]) ? Buffer.from(bytesOf(args)) : NOTHING
    queue.push({ method, chunk, callback: callbackOf(args) })
    this.queuedBytes += chunk.length
    if (queue.length === 1) this.flushWhenReady()
    if (queue.length === 0) return this.hasRoom
    this.pretend('headersSent')
    if (method === 'end') this.pretend('writableEnded')
    if (this.queuedBytes <= context.services.settings.maxBodyBytes) return true
    report(
      context.services,
      new Error('more than maxBodyBytes were waiting for a substitution, which is left empty'),
    )
    this.flush()
    return this.hasRoom
  }

  /** While output waits here, the app must see a response that has gone out, and leave it alone. */
  private pretend(property: Pretence): void {
    const { res } = this.context
    this.status ??= res.statusCode
    this.pretences.add(property)
    Object.defineProperty(res, property, { value: true, configurable: true })
  }

  private stopPretending(): void {
    const { res } = this.context
    for (const property of this.pretences) Reflect.deleteProperty(res, property)
    this.pretences.clear()
    if (!this.hasBegun && this.status !== undefined && this.status !== res.statusCode)
      setStatus(res, this.status)
  }

  private flushWhenReady(): void {
    const { context } = this
    const evaluated = this.holes.evaluate(context)
    if (!isPromise(evaluated)) {
      this.flush()
      return
    }
    // Again, since the handler may have made more holes meanwhile.
    evaluated
      .then(() => this.flushWhenReady())
      .catch((error) => {
        report(context.services, error)
        context.res.destroy()
      })
  }

  private flush(): void {
    const { res } = this.context
    const contentType = fieldText(res.getHeader('content-type'))
    this.stopPretending()
    this.queuedBytes = 0
    for (const { method, chunk, callback } of this.queue.splice(0)) {
      if (this.hasEnded) break
      const bytes = this.carry.length > 0 ? Buffer.concat([this.carry, chunk]) : chunk
      const ready = bytes.length - (method === 'end' ? 0 : this.holes.unfinished(bytes))
      const filled = this.holes.inBody(bytes.subarray(0, ready), contentType)
      this.carry = bytes.subarray(ready)
      if (!this.hasBegun) this.prepareHead(method === 'end' ? filled.length : undefined)
      this.hasEnded = method === 'end'
      this.hasRoom = this.outlet[method].call(res, filled, callback) !== false
    }
  }

  private prepareHead(length: number | undefined): void {
    const { req, res, method } = this.context
    this.hasBegun = true
    if (this.acceptEncoding === undefined) delete req.headers['accept-encoding']
    else req.headers['accept-encoding'] = this.acceptEncoding
    if (res.headersSent) return

    res.removeHeader('etag')
    res.removeHeader('last-modified')
    if (res.hasHeader('content-length')) {
      if (length === undefined || method === 'HEAD') res.removeHeader('content-length')
      else res.setHeader('Content-Length', length)
    }
    for (const name of headerNamesOf(res)) {
      const lines = [res.getHeader(name)].flat().map(String)
      const filled = lines.map((line) => this.holes.inHeader(line))
      if (filled.some((line, index) => line !== lines[index]))
        res.setHeader(name, filled.length === 1 ? (filled[0] as string) : filled)
    }
  }
}
