import { type BodyFilter, type FilterHook, NOTHING, type ResponseHead } from '../exchange.js'
import type { Chunks } from './source.js'

/** Passes a body through a filter. A stream is not read while the filter is not ready. */
export class FetchFilterHook implements FilterHook {
  private filter: BodyFilter | undefined

  constructor(private readonly head: ResponseHead) {}

  get isEncoded(): boolean {
    return this.head.headersSent && this.head.hasHeader('content-encoding')
  }

  get isAttached(): boolean {
    return this.filter !== undefined
  }

  attach(create: (head: ResponseHead) => BodyFilter): void {
    this.filter ??= create(this.head)
  }

  /** Finishes the head, and returns the body that goes with it. */
  async apply(body: Buffer | Chunks): Promise<Buffer | Chunks> {
    const { filter } = this
    await filter?.prepare()
    if (!Buffer.isBuffer(body)) {
      filter?.finishHead(undefined)
      return this.filtered(body)
    }
    const whole = filter?.apply(body, true) ?? body
    filter?.finishHead(whole.length)
    return whole
  }

  /** The filter may come later, from a handler that makes its first placeholder as it streams. */
  private filtered(chunks: Chunks): Chunks {
    let hasEnded = false
    const read = async (): Promise<Buffer | undefined> => {
      while (!hasEnded) {
        const chunk = await chunks.read()
        if (!this.filter) return chunk
        hasEnded = chunk === undefined
        await this.filter.prepare()
        const filtered = this.filter.apply(chunk ?? NOTHING, hasEnded)
        if (filtered.length > 0) return filtered
      }
      return undefined
    }
    return { read, cancel: (reason) => chunks.cancel(reason) }
  }
}
