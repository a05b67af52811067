import type { EventEmitter } from 'node:events'
import type { Readable } from 'node:stream'
import { types } from 'node:util'
import type { BodyValue } from '../src/output/forward/body-value.js'

export function isStream(body: unknown): body is EventEmitter {
  const { pipe, emit } = Object(body) as Partial<Readable>
  return typeof pipe === 'function' && typeof emit === 'function'
}

/** Sees what a stream emits without reading from it, so its pace stays that of its consumer. */
export function spyOn(stream: EventEmitter): NonNullable<BodyValue['spy']> {
  return (onChunk, onEnd) => {
    const { emit } = stream
    const finish = (isComplete: boolean): void => {
      stream.emit = emit
      onEnd(isComplete)
    }
    function spy(this: EventEmitter, event: string | symbol, ...args: unknown[]): boolean {
      const [chunk] = args
      if (event === 'data' && (typeof chunk === 'string' || types.isUint8Array(chunk))) {
        onChunk(Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk))
      } else if (event === 'end') finish(true)
      else if (event === 'data' || event === 'error' || event === 'close') finish(false)
      return emit.call(this, event, ...args)
    }
    stream.emit = spy
  }
}
