import * as zlib from 'node:zlib'
import { fieldNames } from '../../http/fields.js'
import { changedValue, type HeaderChange } from './header-changes.js'

type Decoder = (body: Buffer, options: { maxOutputLength: number }) => Buffer

const DECODERS: ReadonlyMap<string, Decoder | undefined> = new Map([
  ['identity', (body: Buffer): Buffer => body],
  ['gzip', zlib.unzipSync],
  ['x-gzip', zlib.unzipSync],
  ['deflate', zlib.unzipSync],
  ['br', zlib.brotliDecompressSync],
  // From Node 22.15.
  ['zstd', Reflect.get(zlib, 'zstdDecompressSync')],
])

/** A body without the codings that its handler applied, or `undefined` where that cannot be had. */
export function decodedBody(
  headers: readonly HeaderChange[],
  body: Buffer,
  maxBytes: number,
): Buffer | undefined {
  let decoded: Buffer | undefined = body
  try {
    for (const coding of fieldNames(changedValue(headers, 'content-encoding')).reverse())
      decoded &&= DECODERS.get(coding)?.(decoded, { maxOutputLength: maxBytes })
    return decoded
  } catch {
    return undefined
  }
}
