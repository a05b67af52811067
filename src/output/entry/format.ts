import type { Codec } from '../../store/store.js'
import { NOTHING } from '../exchange.js'
import type { Entry, Stored } from './entry.js'

/**
 * The stored form of pages, fragments and vary records, version 1:
 *
 *     u8 version | u32 × 4: lengths of what follows | JSON of all else | body | gzip | Brotli
 *
 * Numbers are big-endian. A form of length 0 is absent.
 */
const VERSION = 1
const HEAD_BYTES = 17

/** Measured on V8: an entry's own objects, one header, and a buffer beside its bytes. */
const ENTRY_BYTES = 700
const HEADER_BYTES = 130
const BUFFER_BYTES = 250

export const storedCodec: Codec<Stored> = {
  size(stored) {
    // Text outside Latin-1 takes two bytes a character.
    if (stored.kind !== 'page') return ENTRY_BYTES + 2 * JSON.stringify(stored).length
    let bytes = ENTRY_BYTES + stored.url.length + stored.variant.length
    for (const [name, value] of stored.headers)
      bytes += HEADER_BYTES + name.length + String(value).length
    for (const form of [stored.body, stored.gzip, stored.br])
      if (form) bytes += BUFFER_BYTES + form.length
    for (const list of [stored.validations, stored.stamps, stored.holes]) {
      if (list.length > 0) bytes += 4 * JSON.stringify(list).length
    }
    if (stored.cdn) bytes += 2 * JSON.stringify(stored.cdn).length
    return stored.inputs ? bytes + 4 * JSON.stringify(stored.inputs).length : bytes
  },

  encode(stored) {
    const { body = NOTHING, gzip = NOTHING, br = NOTHING, ...rest } = stored as Partial<Entry>
    const parts = [Buffer.from(JSON.stringify(rest)), body, gzip, br]
    const head = Buffer.alloc(HEAD_BYTES, VERSION)
    parts.forEach((part, index) => {
      head.writeUInt32BE(part.length, 1 + 4 * index)
    })
    return Buffer.concat([head, ...parts])
  },

  decode(bytes) {
    if (bytes[0] !== VERSION) return undefined
    let end = HEAD_BYTES
    const [json, body, gzip, br] = [1, 5, 9, 13].map((offset) => {
      const start = end
      end += bytes.readUInt32BE(offset)
      return bytes.subarray(start, end)
    }) as [Buffer, Buffer, Buffer, Buffer]
    const stored = JSON.parse(json.toString())
    if (end !== bytes.length || !['page', 'vary', 'fragment'].includes(stored.kind)) {
      throw new Error('The bytes are not a stored page')
    }
    if (stored.kind === 'page') {
      stored.body = body
      stored.gzip = gzip.length > 0 ? gzip : undefined
      stored.br = br.length > 0 ? br : undefined
    }
    return stored as Stored
  },
}
