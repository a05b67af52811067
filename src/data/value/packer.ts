import { promisify } from 'node:util'
import { constants, deflate, inflate } from 'node:zlib'
import { fault } from '../../errors.js'
import type { Packed } from '../item/record.js'
import type { DataSerializer } from '../types.js'

const compress = promisify(deflate)
const decompress = promisify(inflate)

/** Values are bytes in every layer, so all layers give back the same and no caller shares one. */
export class Packer<T> {
  constructor(
    private readonly serializer: DataSerializer<T>,
    private readonly compressAbove: number,
  ) {}

  /** Has read all of `value` by the time it returns its promise. */
  async pack(key: string, value: T): Promise<Packed> {
    try {
      if (value === undefined) throw new TypeError('undefined stands for a miss. Store null.')
      const data = this.serializer.serialize(value)
      const isText = typeof data === 'string'
      if (!isText && !ArrayBuffer.isView(data)) {
        throw new TypeError('the serializer gave neither a string nor bytes.')
      }
      const bytes = exactCopy(isText ? Buffer.from(data) : data)
      if (bytes.length > this.compressAbove) {
        const smaller = await compress(bytes, { level: constants.Z_BEST_SPEED })
        if (smaller.length < bytes.length) {
          return { bytes: exactCopy(smaller), isText, isCompressed: true }
        }
      }
      return { bytes, isText, isCompressed: false }
    } catch (error) {
      throw fault('ERR_OUTPUT_CACHE_VALUE', `Storing the value of "${key}"`, error)
    }
  }

  async unpack(key: string, { bytes, isText, isCompressed }: Packed): Promise<T> {
    try {
      const plain = isCompressed ? await decompress(bytes) : bytes
      if (isText) return this.serializer.deserialize(plain.toString())
      // The Buffers in a deserialized value are views of its input.
      return this.serializer.deserialize(isCompressed ? plain : Buffer.from(plain))
    } catch (error) {
      throw fault('ERR_OUTPUT_CACHE_VALUE', `Reading the value of "${key}"`, error)
    }
  }
}

/** A view would keep a larger buffer alive, uncounted. */
function exactCopy(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.byteLength)
  copy.set(bytes)
  return copy
}
