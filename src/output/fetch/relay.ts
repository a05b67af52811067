import type { ResponseObserver, Slice } from '../exchange.js'
import type { Chunks } from './source.js'

/**
 * Milliseconds for which bytes wait for a client that reads none, and a capture goes on after its
 * client has been answered. Nothing else tells of a `Response` that was dropped.
 */
export const PATIENCE = 60_000

/** What a relay tells of its body. */
export interface RelayListener
  extends Pick<ResponseObserver, 'isCapturing' | 'onChunk' | 'onBacklog' | 'onDrain'> {
  /** The client has had all that it asked for. */
  onAnswered(): void
  onCancel(): void
  onEnd(isComplete: boolean): void
}

/**
 * Carries a streamed body from the handler to the client. While the page is being captured it reads
 * ahead, so that a slow client does not set the pace for those who wait. After that it reads only
 * as the client does.
 */
export class Relay implements Chunks {
  private queue: Buffer[] = []
  private taken = 0
  private offset = 0
  private isReading = false
  /** The source has ended, failed or been cancelled. */
  private isDone = false
  private failure: { readonly error: unknown } | undefined
  private isAnswered = false
  /** Wakes a client that waits for a chunk. */
  private wake: (() => void) | undefined
  private timer: NodeJS.Timeout | undefined

  /** `length` is the handler's `Content-Length`, and `slice` all of the body that is to go out. */
  constructor(
    private readonly source: Chunks,
    private readonly listener: RelayListener,
    private readonly length: number,
    private readonly slice: Slice | undefined,
  ) {
    this.advance()
  }

  async read(): Promise<Buffer | undefined> {
    while (this.queue.length === 0) {
      if (this.slice && this.isAnswered) return undefined
      if (this.failure) throw this.failure.error
      if (this.isDone) return undefined
      await new Promise<void>((resolve) => {
        this.wake = resolve
        this.advance()
      })
    }
    const chunk = this.queue[this.taken++]
    this.timer?.refresh()
    if (this.taken === this.queue.length) this.empty()
    return chunk
  }

  cancel(reason?: unknown): void {
    this.empty()
    // A client that has all its bytes may close the connection before the handler has ended.
    if (this.isDone || (this.isAnswered && this.listener.isCapturing)) return
    this.listener.onCancel()
    this.stop(reason)
  }

  private advance(): void {
    const { listener, slice } = this
    if (this.isDone) return
    if (!this.isAnswered && this.offset >= (slice?.end ?? this.length)) {
      this.isAnswered = true
      listener.onAnswered()
    }
    if (slice && this.isAnswered && !listener.isCapturing) this.stop()
    else if (!this.isReading && (this.wake || listener.isCapturing)) {
      this.isReading = true
      this.source
        .read()
        .then((chunk) => this.take(chunk))
        .catch((error) => this.fail(error))
    }
    this.watch()
  }

  private take(chunk: Buffer | undefined): void {
    const { listener, slice, offset, wake } = this
    this.isReading = false
    if (this.isDone) return
    if (!chunk) {
      this.finish(true)
      return
    }
    const copy = (listener.isCapturing && listener.onChunk(chunk)) || chunk
    this.offset += chunk.length
    const piece = slice
      ? copy.subarray(Math.max(0, slice.start - offset), Math.max(0, slice.end - offset))
      : copy
    if (piece.length > 0) {
      this.queue.push(piece)
      if (!wake && listener.isCapturing) listener.onBacklog(piece.length)
      this.rouse()
    }
    this.advance()
  }

  private fail(error: unknown): void {
    if (this.isDone) return
    this.failure = { error }
    this.stop(error)
  }

  private stop(reason?: unknown): void {
    this.source.cancel(reason)
    this.finish(false)
  }

  private finish(isComplete: boolean): void {
    this.isDone = true
    this.listener.onEnd(isComplete)
    this.rouse()
    this.watch()
  }

  private rouse(): void {
    this.wake?.()
    this.wake = undefined
  }

  private empty(): void {
    this.queue = []
    this.taken = 0
    this.listener.onDrain()
    this.watch()
  }

  /** Keeps the timer running for as long as the cache holds something on the client's account. */
  private watch(): void {
    const isUnattended = this.isAnswered && !this.isDone && !this.wake
    if (this.queue.length > 0 || isUnattended) {
      this.timer ??= setTimeout(() => this.giveUp(), PATIENCE).unref()
      return
    }
    clearTimeout(this.timer)
    this.timer = undefined
  }

  private giveUp(): void {
    const error = new Error(`The response was not read for ${PATIENCE / 1000} seconds`)
    // The client's bytes are dropped, so its body must not seem to end well.
    if (this.queue.length > 0) this.isAnswered = false
    this.failure ??= { error }
    if (!this.isDone) this.stop(error)
    this.empty()
  }
}
