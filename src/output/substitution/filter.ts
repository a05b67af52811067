import { fieldText } from '../../http/fields.js'
import { isPromise, type MaybePromise } from '../../maybe-promise.js'
import { headerNamesOf } from '../entry/header-changes.js'
import { type BodyFilter, NOTHING, type ResponseHead } from '../exchange.js'
import { report } from '../faults.js'
import type { CacheContext } from '../request/context.js'
import type { Placeholders } from './placeholders.js'

/** With these the handler could answer 304, or cut a placeholder in two. */
const CONDITIONS = ['if-none-match', 'if-modified-since', 'range', 'if-range']

/** Replaces placeholders on their way out, after the cache has captured the page with them in it. */
export class SubstitutionFilter implements BodyFilter {
  private readonly acceptEncoding: string | undefined
  /** The end of the last chunk, which may be the start of a placeholder. */
  private carry: Buffer = NOTHING

  constructor(
    private readonly context: CacheContext,
    private readonly head: ResponseHead,
    private readonly placeholders: Placeholders,
  ) {
    // Compression between the handler and here would hide the placeholders.
    this.acceptEncoding = context.exchange.setRequestHeader('accept-encoding', 'identity')
    for (const name of CONDITIONS) context.exchange.setRequestHeader(name, undefined)
  }

  /** It repeats, since the handler may make more placeholders meanwhile. */
  prepare(): MaybePromise<unknown> {
    const evaluated = this.placeholders.evaluate()
    return isPromise(evaluated) ? evaluated.then(() => this.prepare()) : undefined
  }

  mayHold(bytes: number): boolean {
    const { services } = this.context
    if (bytes <= services.settings.maxBodyBytes) return true
    const message = 'more than maxBodyBytes were waiting for a substitution, which is left empty'
    report(services, new Error(message))
    return false
  }

  apply(chunk: Buffer, isLast: boolean): Buffer {
    const contentType = fieldText(this.head.getHeader('content-type'))
    const bytes = this.carry.length > 0 ? Buffer.concat([this.carry, chunk]) : chunk
    const ready = bytes.length - (isLast ? 0 : this.placeholders.unfinished(bytes))
    this.carry = bytes.subarray(ready)
    return this.placeholders.inBody(bytes.subarray(0, ready), contentType)
  }

  finishHead(length: number | undefined): void {
    const { head } = this
    const { exchange, method } = this.context
    exchange.setRequestHeader('accept-encoding', this.acceptEncoding)
    if (head.headersSent) return
    head.removeHeader('etag')
    head.removeHeader('last-modified')
    if (head.hasHeader('content-length')) {
      if (length === undefined || method === 'HEAD') head.removeHeader('content-length')
      else head.setHeader('Content-Length', length)
    }
    for (const name of headerNamesOf(head)) {
      const lines = [head.getHeader(name)].flat().map(String)
      const filled = lines.map((line) => this.placeholders.inHeader(line))
      if (filled.some((line, index) => line !== lines[index]))
        head.setHeader(name, filled.length === 1 ? (filled[0] as string) : filled)
    }
  }
}
