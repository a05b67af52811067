import { createServer } from 'node:http'
import { createRequire } from 'node:module'
import { fileURLToPath } from 'node:url'
import { createContext, runInContext } from 'node:vm'
import { buildSync } from 'esbuild'
import request from 'supertest'
import { beforeAll, expect, onTestFinished, test } from 'vitest'

// As under Jest, the package gets built-ins of its own, while Node's modules keep the outer ones.
const timers = { setTimeout, clearTimeout, setInterval, clearInterval, setImmediate }
const context = createContext({
  ...{ ...timers, queueMicrotask, Buffer, URL, URLSearchParams, AbortController },
  ...{ process, performance, require: createRequire(import.meta.url) },
})
const inside = (code: string) => runInContext(code, context)

beforeAll(() => {
  const contents = ['src/index', 'src/data/index', 'adapters/node']
    .map((name) => `export * from './${name}.ts'`)
    .join('\n')
  const { outputFiles } = buildSync({
    stdin: { contents, resolveDir: fileURLToPath(new URL('../..', import.meta.url)) },
    bundle: true,
    platform: 'node',
    format: 'iife',
    globalName: 'lib',
    write: false,
  })
  inside(outputFiles[0]!.text)
})

function dataCache(options = {}) {
  const data = inside('lib').createDataCache(options)
  onTestFinished(() => data.close())
  return data
}

async function roundTrip(value: unknown) {
  const data = dataCache()
  await data.put('key', value)
  return data.get('key')
}

test.each([
  'new Date(5)',
  'new Map([[1, 2]])',
  'new Set([1])',
  '/a/g',
  'new RangeError("far")',
  'new Uint8Array([1])',
  'new Float64Array([1.5])',
  'new ArrayBuffer(2)',
  'new DataView(new ArrayBuffer(2))',
  'Buffer.from("a")',
  '({ constructor: 1 })',
  '[1]',
])('%s comes back as of the realm that reads it, at any depth', async (code) => {
  const value = inside(code)
  const [list, map, set, error] = await roundTrip(
    inside(`[{ a: [${code}] }, new Map([[${code}, ${code}]]), new Set([${code}]),
      new Error('outer', { cause: ${code} })]`),
  )
  for (const copy of [await roundTrip(value), list.a[0], ...[...map][0], ...set, error.cause]) {
    expect(Object.getPrototypeOf(copy) === Object.getPrototypeOf(value)).toBe(true)
    expect(copy).toEqual(value)
  }
})

test('a cycle comes back', async () => {
  const copy = await roundTrip(inside('{ const a = {}; a.self = a; a }'))
  expect(copy.self).toBe(copy)
})

test('a Date of the outer realm is a date', async () => {
  const data = dataCache({ now: () => 0 })
  await data.put('key', 1, { expiresAt: new Date(5000) })
  await data.expire('key', new Date(9000))
  expect((await data.getItem('key')).expiresAt).toBe(9000)
})

test('an error of the outer realm keeps its message', async () => {
  const serialize = () => {
    throw new Error('no room')
  }
  const data = dataCache({ serializer: { serialize, deserialize: String } })
  await expect(data.put('key', 1)).rejects.toThrow(/no room/)
})

test('a page that is written as Buffers is stored whole', async () => {
  const { createOutputCache, nodeCache } = inside('lib')
  const cache = createOutputCache()
  onTestFinished(() => cache.close())
  let runs = 0
  const handler = (_req, res) => {
    res.write(Buffer.from('run '))
    res.end(Buffer.from(String(++runs)))
  }
  const server = createServer(nodeCache(cache, handler, { duration: 60 }))
  const get = async () => (await request(server).get('/').set('host', 'shop.example')).text
  expect([await get(), await get()]).toEqual(['run 1', 'run 1'])
})
