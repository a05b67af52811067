import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { addressOf } from '../../src/data/item/address.js'
import { type DataRecord, recordCodec } from '../../src/data/item/record.js'
import { Packer } from '../../src/data/value/packer.js'
import { structuredSerializer } from '../../src/data/value/structured.js'

const SEEDED = { seed: 6, numRuns: 200 }
const text = fc.string({ unit: 'binary' })
const records: fc.Arbitrary<DataRecord> = fc.record({
  packed: fc.record({
    bytes: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    isText: fc.boolean(),
    isCompressed: fc.boolean(),
  }),
  stamps: fc.array(fc.tuple(fc.constantFrom('file', 'key', 'sql', 'custom'), text, text, text)),
  sliding: fc.nat(),
  grace: fc.nat(),
  owner: text,
})

test('a record comes back as it was encoded', () => {
  fc.assert(
    fc.property(records, (record) => {
      expect(recordCodec.decode(recordCodec.encode(record))).toEqual(record)
    }),
    SEEDED,
  )
})

test('a record that is cut short within its header throws', () => {
  fc.assert(
    fc.property(records, fc.nat(), (record, cut) => {
      const bytes = recordCodec.encode(record)
      const end = cut % (bytes.length - record.packed.bytes.length)
      expect(() => recordCodec.decode(bytes.subarray(0, end))).toThrow()
    }),
    SEEDED,
  )
})

test('any structured value comes back, compressed or not', async () => {
  const values = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withSparseArray: true,
  })
  await fc.assert(
    fc.asyncProperty(values, fc.nat(64), async (value, compressAbove) => {
      const packer = new Packer(structuredSerializer, compressAbove)
      expect(await packer.unpack('a', await packer.pack('a', [value]))).toEqual([value])
    }),
    SEEDED,
  )
})

test('a value may refer to itself', async () => {
  const packer = new Packer<any>(structuredSerializer, 1024)
  const value: any = {}
  value.self = value
  const copy = await packer.unpack('a', await packer.pack('a', value))
  expect(copy.self).toBe(copy)
})

test('no two addresses share a key', () => {
  const part = fc.string({ unit: fc.constantFrom('1', '2', ':'), maxLength: 3 })
  fc.assert(
    fc.property(part, part, part, part, (a, b, c, d) => {
      expect(addressOf(a, b).id === addressOf(c, d).id).toBe(a === c && b === d)
    }),
    { ...SEEDED, numRuns: 5000 },
  )
})

test('version 1 stays readable, and a later version is a miss', async () => {
  const hex = readFileSync(new URL('../fixtures/data-record-v1.hex', import.meta.url), 'utf8')
  const bytes = Buffer.from(hex.trim(), 'hex')
  const record = recordCodec.decode(bytes)!
  expect(record).toMatchObject({
    packed: { isCompressed: true, isText: false },
    stamps: [['key', 'shop', 'rates', '7']],
    sliding: 5000,
    grace: 60_000,
    owner: 'someone',
  })
  expect(await new Packer(structuredSerializer, 0).unpack('a', record.packed)).toEqual({
    at: new Date(0),
    bytes: Buffer.alloc(200, 7),
    map: new Map([['a', null]]),
  })
  expect(recordCodec.encode(record)).toEqual(bytes)
  bytes[0] = 2
  expect(recordCodec.decode(bytes)).toBeUndefined()
})
