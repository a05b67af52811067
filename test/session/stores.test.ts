import { readFileSync } from 'node:fs'
import { promisify } from 'node:util'
import expressSession from 'express-session'
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { fetchCache } from '../../adapters/fetch.js'
import { expressSessionStore, koaSessionStore } from '../../adapters/session.js'
import { createDataCache, createOutputCache, memoryStore } from '../../src/index.js'
import { redisStore } from '../../src/store/redis/index.js'
import { forSuite, startRedis, until } from '../support/redis.js'
import { LIBRARIES, type Library, type Settings, startApp } from './app.js'
import { visitor } from './visitor.js'

const MINUTE = 60_000
const redis = forSuite(startRedis)
let prefixes = 0

// The libraries read the date too.
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())
const pass = (minutes: number) => vi.setSystemTime(Date.now() + minutes * MINUTE)

const onRedis = async (prefix = `${prefixes++}:`) => [
  memoryStore(),
  redisStore({ client: await redis().connect(), prefix, timeout: 10 }),
]
const STACKS = { memory: async () => [memoryStore()], Redis: onRedis }

async function open(library: Library, settings: Settings): Promise<number> {
  const { server, store, port } = await startApp(library, settings)
  onTestFinished(() => store.close().then(() => void server.close()))
  return port
}

/** Holds a request with `?slow` between the loading of its session and the saving. */
function gate() {
  let arrive: (release: () => void) => void
  const reached = new Promise<() => void>((resolve) => {
    arrive = resolve
  })
  return { reached, hold: () => new Promise<void>((release) => arrive(release)) }
}

describe.each(LIBRARIES)('%s', (library) => {
  describe.each(Object.entries(STACKS))('on %s', (_, stack) => {
    async function signedIn(settings: Settings = {}) {
      const layers = await stack()
      const port = await open(library, { layers, ...settings })
      const ann = visitor()
      await ann(port, 'user=ann')
      function after(minutes: number, query = '') {
        pass(minutes)
        return ann(port, query)
      }
      return { port, ann, layers, after }
    }

    test.each([undefined, 600 * MINUTE])(
      'each request restarts `duration`, under a maxAge of %s',
      async (maxAge) => {
        const { after } = await signedIn({ duration: '20m', maxAge })
        for (let visits = 0; visits < 3; visits++) expect(await after(19)).toBe('ann')
        expect(await after(21)).toBe('nobody')
      },
    )

    test.each([undefined, '1h'])('a cookie ends it, under a duration of %s', async (duration) => {
      const { after } = await signedIn({ duration, maxAge: 10 * MINUTE, rolling: true })
      for (let visits = 0; visits < 3; visits++) expect(await after(9)).toBe('ann')
      expect(await after(11)).toBe('nobody')
    })

    test('without `duration` it lasts as its cookie does, or a day', async () => {
      const long = await signedIn({ maxAge: 3000 * MINUTE })
      expect(await long.after(2900)).toBe('ann')
      const { after } = await signedIn()
      expect([await after(1430), await after(1430), await after(1450)]).toEqual([
        'ann',
        'ann',
        'nobody',
      ])
    })

    test('save() keeps a session that has outlived its first cookie', async () => {
      const { after } = await signedIn({ maxAge: 10 * MINUTE, rolling: true })
      await after(9)
      await after(9, 'do=save')
      expect(await after(9)).toBe('ann')
    })

    test('regenerate() ends the old id', async () => {
      const { port, ann } = await signedIn()
      const old = visitor()
      for (const cookie of ann.jar) old.jar.set(...cookie)
      await ann(port, 'do=regenerate&user=admin')
      expect([await ann(port), await old(port)]).toEqual(['admin', 'nobody'])
    })

    test.each([
      ['touches', 'slow'],
      ['writes', 'slow&user=late'],
    ])('a request that %s after a logout does not bring it back', async (_, query) => {
      const { hold, reached } = gate()
      const { port, ann } = await signedIn({ hold, rolling: true, maxAge: 10 * MINUTE })
      const slow = ann.request(port, query)
      const release = await reached
      await ann(port, 'do=logout')
      pass(1)
      release()
      expect((await slow).status).toBe(200)
      expect(await ann(port)).toBe('nobody')
    })

    test("a late touch does not undo another request's write", async () => {
      const { hold, reached } = gate()
      const { port, ann, after } = await signedIn({ hold, rolling: true, maxAge: 10 * MINUTE })
      const slow = ann(port, 'slow')
      const release = await reached
      await ann(port, 'user=newer')
      pass(5)
      release()
      await slow
      expect(await after(9)).toBe('newer')
    })

    test('cache.clear() leaves it', async () => {
      const { after, layers } = await signedIn()
      const cache = createOutputCache({ layers })
      onTestFinished(() => cache.close())
      await cache.clear()
      expect(await after(0)).toBe('ann')
    })
  })

  test('no page evicts a session, and the cache still hears of its own evictions', async () => {
    const layers = [memoryStore({ maxBytes: 50_000 })]
    const cache = createOutputCache({ layers })
    onTestFinished(() => cache.close())
    const port = await open(library, { layers })
    const ann = visitor()
    await ann(port, 'user=ann')
    const page = async () => new Response('x'.repeat(5000))
    const handle = fetchCache(cache, page, { duration: 600, priority: 'high' })
    for (let id = 0; id < 30; id++) {
      const stored = new Promise((resolve) => cache.on('store', resolve))
      await (await handle(new Request(`http://shop.test/${id}`))).text()
      await stored
    }
    expect(cache.stats().layers[0]!.evictions).toBeGreaterThan(15)
    expect(await ann(port)).toBe('ann')
  })

  test('a server keeps no copy in memory, and needs no subscription', async () => {
    const proxy = await redis().proxy()
    const client = await redis().connect({ port: proxy.port })
    const layers = [memoryStore(), redisStore({ client, prefix: library, timeout: 10 })]
    const [a, b] = [
      await open(library, { layers: await onRedis(library) }),
      await open(library, { layers }),
    ]
    const ann = visitor()
    for (const user of ['first', 'second']) {
      await ann(a, `user=${user}`)
      expect(await ann(b)).toBe(user)
    }
    expect(proxy.subscribers).toEqual([])
    expect(layers[0]!.keys('')).toEqual([])
  })
})

describe("express-session's store contract", () => {
  function openStore(options = {}) {
    const store = expressSessionStore(options)
    onTestFinished(() => store.close())
    return (name: string, ...args: unknown[]) => promisify(store[name]).call(store, ...args)
  }
  const session = (user: string, expires?: Date) => ({
    cookie: { expires: expires?.toJSON() },
    user,
  })

  test('it is a Store', () => {
    expect(expressSessionStore()).toBeInstanceOf(expressSession.Store)
  })

  test.each(Object.entries(STACKS))('every method, on %s', async (_, stack) => {
    const layers = await stack()
    const [call, other] = [openStore({ layers }), koaSessionStore({ layers })]
    onTestFinished(() => other.close())
    const ann = session('ann', new Date(Date.now() + MINUTE))
    expect(await call('get', 'a')).toBeNull()
    await call('touch', 'a', ann)
    expect(await call('length')).toBe(0)
    await Promise.all([call('set', 'a', ann), call('set', 'b', session('bob'))])
    await other.set('a', { user: 'koa' })
    expect(await call('get', 'a')).toEqual(ann)
    expect((await call('load', 'a')).cookie.maxAge).toBe(MINUTE)
    expect((await call('all')).map(({ user }) => user).sort()).toEqual(['ann', 'bob'])
    await call('set', 'a', session('ann', new Date(Date.now() - 1)))
    expect(await call('length')).toBe(1)
    await Promise.all([call('set', 'c', ann), call('destroy', 'c')])
    expect(await call('get', 'c')).toBeNull()
    await call('clear')
    expect([await call('all'), await other.get('a')]).toEqual([[], { user: 'koa' }])
  })

  test('every method gives an error while Redis is down, and `onError` hears of it', async () => {
    const server = await startRedis()
    const errors: Error[] = []
    const layers = [redisStore({ client: await server.connect(), timeout: 10 })]
    const call = openStore({ layers, onError: (error) => errors.push(error) })
    await call('set', 'a', session('ann'))
    await server.stop()
    await until(() => errors.length)
    const calls = [['get', 'a'], ['destroy', 'a'], ['all'], ['length'], ['clear']]
    for (const name of ['set', 'touch']) calls.push([name, 'a', session('ann')])
    for (const [name, ...args] of calls) {
      await expect(call(name, ...args), name).rejects.toThrow(/Redis is unavailable/)
    }
  })

  test('a full memory store refuses a new session, and its error has no id', async () => {
    const call = openStore({ layers: [memoryStore({ maxBytes: 2000 })] })
    await call('set', 'a', session('x'.repeat(600)))
    const error = await call('set', 'secret-id', session('y'.repeat(600))).catch((each) => each)
    expect(error.code).toBe('ERR_OUTPUT_CACHE_VALUE')
    expect(error.message).not.toContain('secret-id')
    expect(await call('length')).toBe(1)
  })
})

test('a Koa request that ends its own session may begin another under its id', async () => {
  const store = koaSessionStore()
  const call = { ctx: {} }
  await store.set('a', { user: 'ann' })
  await store.get('a', MINUTE, call)
  await store.destroy('a', call)
  await store.set('a', { user: 'bob' }, MINUTE, call)
  expect(await store.get('a')).toEqual({ user: 'bob' })
})

test('sessions are JSON in data items, and one that is not is reported and missing', async () => {
  const fixture = new URL('../fixtures/session-v1.json', import.meta.url)
  const { id, key, text } = JSON.parse(readFileSync(fixture, 'utf8'))
  const layers = [memoryStore()]
  const data = createDataCache({ layers, serializer: { serialize: String, deserialize: String } })
  const errors: Error[] = []
  const options = { layers, onError: (error) => errors.push(error) }
  const [express, koa] = [expressSessionStore(options), koaSessionStore(options)]
  for (const region of LIBRARIES) await data.put(key, text, region)
  expect(await promisify(express.get)(id)).toEqual(JSON.parse(text))
  expect(await koa.get(id)).toEqual(JSON.parse(text))
  await data.put(key, '{', 'koa-session')
  expect(await koa.get(id)).toBeUndefined()
  expect(errors).toMatchObject([{ code: 'ERR_OUTPUT_CACHE_VALUE' }])
})

test.each([
  [{ duration: 0 }, /"duration".*above 0/],
  [{ duration: 'soon' }, /"duration"/],
  [{ layers: [] }, /"layers"/],
  [{ ttl: 60 }, /Unknown option "ttl"/],
])('%j fails at once', (options, message) => {
  for (const make of [expressSessionStore, koaSessionStore]) {
    expect(() => make(options)).toThrow(message)
  }
})
