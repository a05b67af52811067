import { types } from 'node:util'

/** Reads the arguments of `write` and `end`: a chunk, an encoding and a callback, each optional. */

export function isChunk(value: unknown): boolean {
  return typeof value === 'string' || types.isUint8Array(value)
}

export function bytesOf([chunk, encoding]: unknown[]): Buffer {
  if (typeof chunk === 'string') {
    return Buffer.from(chunk, typeof encoding === 'string' ? (encoding as BufferEncoding) : 'utf8')
  }
  const view = chunk as Uint8Array
  return Buffer.isBuffer(view) ? view : Buffer.from(view.buffer, view.byteOffset, view.byteLength)
}

export function callbackOf(args: unknown[]): (() => void) | undefined {
  return args.find((arg) => typeof arg === 'function') as (() => void) | undefined
}
