import type { Reason } from '../../observe/reasons.js'

/** The bytes that all of a cache's captures hold. */
export interface CaptureBudget {
  used: number
  /** The part of `used` that is no capture any more, and waits for slow clients. */
  unsent: number
  readonly limit: number
}

/** A copy of one response's body, made as it goes by. */
export class Capture {
  length = 0
  private chunks: Buffer[] = []
  /** Bytes that the handler has written ahead of its client. */
  private ahead = 0
  private isReleased = false

  constructor(
    private readonly budget: CaptureBudget,
    private readonly maxBytes: number,
  ) {}

  /** Returns the reason where the chunk does not fit. */
  add(chunk: Buffer): Reason | undefined {
    if (this.length + chunk.length > this.maxBytes) return 'too-large'
    if (this.budget.used + chunk.length > this.budget.limit) return 'capture-bytes'
    // Copied, since a handler may fill the same buffer again.
    this.chunks.push(this.chunks.length === 0 ? joinUnpooled([chunk]) : Buffer.from(chunk))
    this.length += chunk.length
    this.budget.used += chunk.length
    return undefined
  }

  /** The copy of the chunk that was added last. */
  get last(): Buffer | undefined {
    return this.chunks.at(-1)
  }

  /** Whether the client may fall behind by `bytes` more. Slow clients get half of the budget at most. */
  runAhead(bytes: number): boolean {
    this.ahead = Math.min(this.ahead + bytes, this.length)
    return this.budget.unsent <= this.budget.limit / 2
  }

  /** The client has read all that was written, or has left. */
  caughtUp(): void {
    if (this.isReleased) {
      this.budget.used -= this.ahead
      this.budget.unsent -= this.ahead
    }
    this.ahead = 0
  }

  body(): Buffer {
    if (this.chunks.length !== 1) this.chunks = [joinUnpooled(this.chunks)]
    return this.chunks[0] as Buffer
  }

  release(): void {
    if (this.isReleased) return
    this.isReleased = true
    this.budget.used -= this.length - this.ahead
    this.budget.unsent += this.ahead
    this.length = 0
    this.chunks = []
  }
}

/** In memory of its own. A slice of Node's shared pool would keep the whole pool alive. */
export function joinUnpooled(chunks: readonly Buffer[]): Buffer {
  const joined = Buffer.allocUnsafeSlow(chunks.reduce((sum, chunk) => sum + chunk.length, 0))
  let offset = 0
  for (const chunk of chunks) offset += chunk.copy(joined, offset)
  return joined
}
