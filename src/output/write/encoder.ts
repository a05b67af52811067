import { promisify } from 'node:util'
import { brotliCompress, constants, gzip } from 'node:zlib'
import type { Encodings } from '../entry/entry.js'
import { joinUnpooled } from './capture.js'

/** Below this, encoding saves less than it costs. */
export const MIN_ENCODED_BYTES = 1024
/** Bodies encoded at once. Two of Node's four worker threads stay free for files and DNS. */
const MAX_RUNNING = 2
/** With this many bodies ahead of it, a page is not kept waiting for its encoded forms. */
const BACKLOG = 16
/** Bytes of the bodies that wait their turn. One that finds no place gets no encoded forms. */
const MAX_QUEUED_BYTES = 32 * 1024 * 1024
/** Smaller than gzip at about its speed. The default of 11 takes a hundred times as long. */
const BROTLI_QUALITY = 5

const toGzip = promisify(gzip)
const toBrotli = promisify(brotliCompress)

/** Makes a body's gzip and Brotli forms on the worker threads. */
export class Encoder {
  private running = 0
  private queuedBytes = 0
  private readonly queue: (() => void)[] = []
  private isClosed = false

  get isBacklogged(): boolean {
    return this.queue.length >= BACKLOG
  }

  async encodingsOf(body: Buffer): Promise<Encodings> {
    if (this.running < MAX_RUNNING) this.running++
    else if (this.queuedBytes + body.length > MAX_QUEUED_BYTES) return {}
    else await this.turnOf(body)
    try {
      if (this.isClosed) return {}
      const params = {
        [constants.BROTLI_PARAM_QUALITY]: BROTLI_QUALITY,
        [constants.BROTLI_PARAM_SIZE_HINT]: body.length,
      }
      return {
        gzip: ifSmaller(await toGzip(body), body),
        br: ifSmaller(await toBrotli(body, { params }), body),
      }
    } finally {
      const next = this.queue.shift()
      if (next) next()
      else this.running--
    }
  }

  /** Bodies that still wait get no encoded forms, so that they do not keep the process alive. */
  close(): void {
    this.isClosed = true
  }

  private async turnOf(body: Buffer): Promise<void> {
    this.queuedBytes += body.length
    await new Promise<void>((start) => this.queue.push(start))
    this.queuedBytes -= body.length
  }
}

function ifSmaller(form: Buffer, body: Buffer): Buffer | undefined {
  return form.length < body.length ? joinUnpooled([form]) : undefined
}
