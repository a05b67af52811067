import type { Stamped } from '../../dependencies/dependencies.js'
import type { Codec, Item } from '../../store/store.js'

/** A serialized value. */
export interface Packed {
  readonly bytes: Buffer
  /** The serializer gave a string, and gets one back. */
  readonly isText: boolean
  readonly isCompressed: boolean
}

/** What the layers hold for a data item. Lengths of time are milliseconds. */
export interface DataRecord {
  readonly packed: Packed
  readonly stamps: readonly Stamped[]
  /** The lifetime that a read restarts, or 0. */
  readonly sliding: number
  /** How long the layers keep it past its expiry, while `onUpdate` makes the next value. */
  readonly grace: number
  /** Ties it to the callbacks that one process holds for it, or is empty. */
  readonly owner: string
}

export type Stored = Item<DataRecord>

type Header = [stamps: Stamped[], sliding: number, grace: number, owner: string]

const FORMAT = 1
const TEXT = 1
const COMPRESSED = 2
/** The format, the flags and the length of the header. */
const PREAMBLE_BYTES = 6
/** Roughly what V8 spends on a record with its buffer, and on a stamp, beside their contents. */
const RECORD_BYTES = 320
const STAMP_BYTES = 160

/** A preamble, a header in JSON, then the value's bytes. */
export const recordCodec: Codec<DataRecord> = {
  size: ({ packed, stamps, owner }) =>
    stamps.reduce(
      (bytes, stamp) => bytes + STAMP_BYTES + stamp.join('').length,
      RECORD_BYTES + packed.bytes.length + owner.length,
    ),

  encode({ packed, stamps, sliding, grace, owner }) {
    const header = Buffer.from(JSON.stringify([stamps, sliding, grace, owner]))
    const preamble = Buffer.alloc(PREAMBLE_BYTES)
    preamble[0] = FORMAT
    preamble[1] = (packed.isText ? TEXT : 0) | (packed.isCompressed ? COMPRESSED : 0)
    preamble.writeUInt32BE(header.length, 2)
    return Buffer.concat([preamble, header, packed.bytes])
  },

  decode(bytes) {
    if (bytes.readUInt8(0) !== FORMAT) return undefined
    const flags = bytes.readUInt8(1)
    const end = PREAMBLE_BYTES + bytes.readUInt32BE(2)
    const header: unknown =
      end <= bytes.length && JSON.parse(bytes.toString('utf8', PREAMBLE_BYTES, end))
    if (!isHeader(header)) throw new Error('The header of a data item is damaged.')
    const [stamps, sliding, grace, owner] = header
    const packed = {
      bytes: bytes.subarray(end),
      isText: (flags & TEXT) !== 0,
      isCompressed: (flags & COMPRESSED) !== 0,
    }
    return { packed, stamps, sliding, grace, owner }
  },
}

/** The expiry that the user asked for. */
export function expiryOf({ expiresAt, value }: Stored): number {
  return expiresAt - value.grace
}

function isHeader(header: unknown): header is Header {
  if (!Array.isArray(header)) return false
  const [stamps, sliding, grace, owner] = header
  return (
    Array.isArray(stamps) &&
    stamps.every(isStamp) &&
    typeof sliding === 'number' &&
    typeof grace === 'number' &&
    typeof owner === 'string'
  )
}

function isStamp(stamp: unknown): boolean {
  return (
    Array.isArray(stamp) && stamp.length === 4 && stamp.every((part) => typeof part === 'string')
  )
}
