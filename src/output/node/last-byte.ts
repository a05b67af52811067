import type { ServerResponse } from 'node:http'
import type { Method } from './intercept.js'

/** Milliseconds that a client waits for a handler which has written all and not yet ended. */
const LONGEST_HOLD = 100

/**
 * A client that has all its bytes may close the connection, which would break off the handler's
 * stream and lose the page. So the last byte waits a moment for the handler to end.
 */
export class LastByte {
  private byte: Buffer | undefined
  private timer: NodeJS.Timeout | undefined

  constructor(
    private readonly res: ServerResponse,
    private readonly write: Method,
  ) {}

  /** Returns the part of `piece` that may go out now. */
  hold(piece: Buffer): Buffer {
    if (piece.length === 0) return piece
    this.release()
    this.byte = Buffer.from(piece.subarray(-1))
    this.timer = setTimeout(() => this.release(), LONGEST_HOLD).unref()
    return piece.subarray(0, -1)
  }

  release(): void {
    const { byte, res } = this
    if (!byte) return
    this.byte = undefined
    clearTimeout(this.timer)
    if (!res.writableEnded) this.write.call(res, byte)
  }
}
