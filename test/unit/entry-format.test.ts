import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { payloadOf } from '../../adapters/fastify/payload.js'
import type { Entry } from '../../src/output/entry/entry.js'
import { storedCodec } from '../../src/output/entry/format.js'
import { ANY_COOKIE } from '../../src/policy/vary-rule.js'

const seeded = { seed: 20_261_220, numRuns: 500 }
const load = (file) =>
  JSON.parse(readFileSync(new URL(`../fixtures/${file}`, import.meta.url), 'utf8'))
const fixtures = load('output-v1.json')
const open = (name, from = fixtures) => storedCodec.decode(Buffer.from(from[name], 'base64'))

const RULE = {
  allParams: false,
  ignoreParams: [],
  params: ['id'],
  headers: ['x-lang'],
  cookies: [],
  custom: [],
}
const HOLE = ['ochole0123456789abcdef0123456789abcdef', 'greeting', { formal: true }]
const STAMP = ['key', '', 'prices', '7']

test('a page of format 1 opens whole', () => {
  expect(open('page')).toEqual({
    kind: 'page',
    id: 42,
    status: 200,
    statusMessage: 'Fine',
    headers: [
      ['Content-Type', 'text/html'],
      ['Link', ['</a>', '</b>'], true],
      ['x-powered-by', null],
    ],
    ownVary: ['X-Lang'],
    body: Buffer.from('<p>héllo'),
    gzip: Buffer.from([0x1f, 0x8b, 0]),
    br: Buffer.from([0xff]),
    bodyKind: 'text',
    ownsEtag: false,
    terms: {
      lifetime: 60_000,
      initialAge: 0,
      staleWhileRevalidate: 5000,
      staleIfError: 0,
      keep: 5000,
    },
    advice: { scope: 'public', lifetime: 60_000, extras: ['immutable'], vary: ['Cookie'] },
    validations: [['stock', { id: 5 }]],
    stamps: [STAMP],
    holes: [HOLE],
    url: 'http://shop.example/product?id=5',
    route: '/product',
    variant: 'x-lang: fr',
    renderTime: 12,
  })
})

test('a vary record and a fragment of format 1 open whole', () => {
  expect(open('vary')).toEqual({ kind: 'vary', rule: RULE })
  expect(open('fragment')).toEqual({
    kind: 'fragment',
    text: '<b>😀</b>',
    stamps: [STAMP],
    holes: [HOLE],
    rule: RULE,
  })
})

test("a vary record with reads and a dry run's page, of format 1, open whole", () => {
  const reads = load('output-reads-v1.json')
  const read = ['hx-request', 'x-access-token']
  expect(open('vary', reads)).toEqual({
    kind: 'vary',
    rule: { ...RULE, params: [], headers: read, read },
  })
  expect(open('page', reads)).toMatchObject({
    body: Buffer.from('the list'),
    advice: { scope: 'private', vary: ['Hx-Request', 'X-Access-Token'] },
    variant: 'hx-request: true; x-access-token',
    inputs: {
      '["address","remoteAddress"]': 'xoo',
      '["header","hx-request"]': 'BtC',
      '["cookie","_ga"]': 'yDj',
      '["param","page"]': 'FQ8',
    },
  })
})

test("Fastify's buffer and a Fetch handler's vary record, of format 1, open whole", () => {
  const adapters = load('output-adapters-v1.json')
  const page = open('page', adapters) as Entry
  expect(page).toMatchObject({ status: 200, bodyKind: 'buffer' })
  expect(page.headers).toContainEqual(['content-type', 'image/png'])
  expect(payloadOf(page)).toEqual(Buffer.from([0x89, 0x50, 0x4e, 0x47, 0xff]))
  expect(open('vary', adapters)).toEqual({
    kind: 'vary',
    rule: { ...RULE, params: [], headers: [], cookies: [ANY_COOKIE] },
  })
})

test('any page comes back as it went in', () => {
  const bytes = (minLength) => fc.uint8Array({ minLength }).map((array) => Buffer.from(array))
  const form = fc.option(bytes(1), { nil: undefined })
  const parts = fc.record({
    body: bytes(0),
    gzip: form,
    br: form,
    url: fc.string({ unit: 'binary' }),
  })
  fc.assert(
    fc.property(parts, (each) => {
      const page = { ...open('page'), ...each }
      expect(storedCodec.decode(storedCodec.encode(page))).toEqual(page)
    }),
    seeded,
  )
})

test('an unknown version is no page, and a cut one throws', () => {
  const bytes = Buffer.from(fixtures.page, 'base64')
  expect(storedCodec.decode(Buffer.concat([Buffer.from([2]), bytes.subarray(1)]))).toBeUndefined()
  for (let length = 1; length < bytes.length; length++) {
    expect(() => storedCodec.decode(bytes.subarray(0, length))).toThrow()
  }
})
