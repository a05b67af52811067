import { NOTHING } from '../exchange.js'

/** The body of a handler's `Response`, of which the start may have been read ahead. */
export class BodySource {
  private readonly reader: ReadableStreamDefaultReader<Uint8Array>
  private chunks: Buffer[] = []
  private taken = 0
  private pending: Promise<Buffer | undefined> | undefined

  constructor(stream: ReadableStream<Uint8Array>) {
    this.reader = stream.getReader()
  }

  /**
   * The whole body, if it ends within this turn of the event loop and about `maxBytes`. A `Response`
   * does not say whether it was made from a string, and one that was ends at once.
   */
  async whole(maxBytes: number): Promise<Buffer | undefined> {
    let isOver = false
    let turn: NodeJS.Immediate | undefined
    const gather = async (): Promise<boolean> => {
      for (let length = 0; ; ) {
        this.pending = this.next()
        const chunk = await this.pending
        if (isOver || (chunk && length > maxBytes)) return false
        if (!chunk) return true
        length += chunk.length
        // Copied, since a source that is asked for more may fill the same buffer again.
        this.chunks.push(Buffer.from(chunk))
      }
    }
    const isWhole = await new Promise<boolean>((resolve) => {
      turn = setImmediate(() => {
        isOver = true
        resolve(false)
      })
      // A failure stays in `pending`, and reaches the client in its place in the body.
      gather().then(resolve, () => resolve(false))
    })
    clearImmediate(turn)
    if (!isWhole) return undefined
    return this.chunks.length > 1 ? Buffer.concat(this.chunks) : (this.chunks[0] ?? NOTHING)
  }

  /** The next chunk, or `undefined` at the end. */
  async read(): Promise<Buffer | undefined> {
    const { chunks, pending } = this
    if (this.taken < chunks.length) return chunks[this.taken++]
    this.chunks = []
    this.pending = undefined
    return pending ?? this.next()
  }

  cancel(reason?: unknown): void {
    this.reader.cancel(reason).catch(() => {})
  }

  private async next(): Promise<Buffer | undefined> {
    const { done, value } = await this.reader.read()
    if (done) return undefined
    // Some runtimes take text as well.
    if (typeof value === 'string') return Buffer.from(value)
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength)
  }
}

/** Where the bytes of a streamed body come from. */
export type Chunks = Pick<BodySource, 'read' | 'cancel'>

/** A stream that reads no further than it is read. */
export function streamOf(chunks: Chunks): ReadableStream<Uint8Array> {
  let isCancelled = false
  return new ReadableStream(
    {
      async pull(controller) {
        const chunk = await chunks.read()
        if (isCancelled) return
        if (chunk) controller.enqueue(chunk)
        else controller.close()
      },
      cancel(reason) {
        isCancelled = true
        chunks.cancel(reason)
      },
    },
    { highWaterMark: 0 },
  )
}

/** The identity is asked first, since a server's light `Response` makes a stream for `body`. */
export function hasBodyOf(returned: Response, given: Response): boolean {
  return returned === given || returned.body === given.body
}
