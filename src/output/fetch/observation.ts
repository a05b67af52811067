import { NOTHING, type Observation, type ResponseObserver, type Slice } from '../exchange.js'
import type { FetchHead } from './head.js'
import { PATIENCE, Relay, type RelayListener } from './relay.js'
import type { BodySource, Chunks } from './source.js'

const NO_BYTES: Slice = { start: 0, end: 0 }

/** Shows a handler's `Response` to its observer. */
export class FetchObservation implements Observation, RelayListener {
  readonly seesErrors = true
  hasBegun = false
  isDetached = false
  private isCancelled = false
  private isAnswered = false
  private isEnded = false
  /** Gives the page up where outer middleware never lets the response out. */
  private unsettled: NodeJS.Timeout | undefined
  /** By the handler's `Content-Length`. */
  private length = Number.POSITIVE_INFINITY

  constructor(
    private readonly head: FetchHead,
    private readonly signal: AbortSignal,
    private readonly observer: ResponseObserver,
  ) {
    signal.addEventListener('abort', this.onAbort)
  }

  get hasClientLeft(): boolean {
    return this.isCancelled || this.signal.aborted
  }

  get isCapturing(): boolean {
    return this.observer.isCapturing
  }

  detach(): void {
    this.isDetached = true
    this.signal.removeEventListener('abort', this.onAbort)
  }

  /** Call once the head has absorbed the handler's. Finishes it, and returns the body to send. */
  async take(
    source: BodySource | undefined,
    maxBytes: number,
    isHead: boolean,
    awaitsOuter: boolean,
  ): Promise<Buffer | Chunks> {
    const { observer, head } = this
    this.hasBegun = true
    observer.onHeadGiven()
    const whole = source ? await source.whole(maxBytes) : NOTHING
    if (whole) head.stateImpliedType(whole)
    if (this.isDetached) return whole ?? (source as BodySource)
    // The server would have worked it out from the body, which it will not be given.
    const isFramed = head.hasHeader('content-length') || head.hasHeader('transfer-encoding')
    if (isHead && source && whole && !isFramed) head.setHeader('content-length', whole.length)
    this.length = Number(head.getHeader('content-length') ?? this.length)

    const outgoing = observer.onHead(whole, true)
    if (!this.isDetached) observer.onSending(awaitsOuter)
    if (awaitsOuter && !this.isDetached)
      this.unsettled = setTimeout(() => observer.onEnd(false), PATIENCE).unref()
    else if (!this.isDetached) observer.onSent()
    if (Buffer.isBuffer(outgoing)) {
      source?.cancel()
      this.onEnd(true)
      return outgoing
    }
    if (!whole)
      return new Relay(source as BodySource, this, this.length, isHead ? NO_BYTES : outgoing)
    observer.onChunk(whole)
    this.onEnd(true)
    return whole.subarray(outgoing?.start, outgoing?.end)
  }

  /** Outer middleware is done with the head. */
  onSettled(): void {
    if (this.unsettled && !this.isDetached) this.observer.onSent()
    clearTimeout(this.unsettled)
    this.unsettled = undefined
  }

  onChunk(chunk: Buffer): Buffer | undefined {
    return this.observer.onChunk(chunk)
  }

  onBacklog(bytes: number): boolean {
    return this.observer.onBacklog(bytes)
  }

  onDrain(): void {
    this.observer.onDrain()
  }

  onAnswered(): void {
    this.isAnswered = true
  }

  onCancel(): void {
    this.isCancelled = true
    if (!this.isEnded && !this.isDetached) this.observer.onLeave()
    this.onEnd(false)
  }

  onEnd(isComplete: boolean): void {
    if (this.isEnded || this.isDetached) return
    this.isEnded = true
    this.signal.removeEventListener('abort', this.onAbort)
    this.observer.onEnd(isComplete)
  }

  /** A handler that sees the signal may end its body early. Only a declared length would show that. */
  private readonly onAbort = (): void => {
    if (!this.isAnswered || !Number.isFinite(this.length)) this.onCancel()
  }
}
