/** What only a Fetch handler meets on the way in. The shared suite has the rest. */
import { existsSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { fetchCache, outputCacheOf } from '../../adapters/fetch.js'
import { isRefresh } from '../../src/index.js'
import { gate } from '../support/gate.js'
import { inapplicable } from '../support/inapplicable.js'
import { ask, cachedWith, statusOf } from './support.js'

const minute = { duration: 60 }

test('the handler is given the same Request and the further arguments', async () => {
  const seen: unknown[][] = []
  const app = cachedWith(minute, (...args) => void seen.push(args))
  const request = ask({ headers: { 'if-none-match': '"a"' } })
  await app.handle(request, 'env', 2)
  expect(seen[0]![0]).toBe(request)
  expect(seen[0]!.slice(1)).toEqual(['env', 2])
  expect(request.headers.get('if-none-match')).toBe('"a"')
})

test('bad arguments fail at once', () => {
  const { cache } = cachedWith(minute)
  expect(() => fetchCache(cache, 'page' as any)).toThrow(/handler/)
  expect(() => fetchCache({} as any, () => new Response())).toThrow(/createOutputCache/)
  expect(() => fetchCache(cache, () => new Response(), { duraton: 1 } as any)).toThrow(/duraton/)
  for (const request of [ask(), undefined as any])
    expect(() => outputCacheOf(request)).toThrow(/No fetchCache\(\) has seen/)
})

test('conditions are hidden from the handler where the headers are immutable', async () => {
  const app = cachedWith(minute, (request) => {
    outputCacheOf(request).setETag('a')
    return new Response(`${request.headers.get('if-none-match')} ${request.tenant}`)
  })
  const request = Object.assign(ask({ headers: { 'if-none-match': '"a"' } }), { tenant: 'ann' })
  const refuse = () => {
    throw new TypeError('immutable')
  }
  Object.assign(request.headers, { set: refuse, delete: refuse })
  expect((await app.handle(request)).status).toBe(304)
  expect([await app.text(), app.runs]).toEqual(['null ann', 1])
})

test('a Host header that differs from the URL is keyed with it', async () => {
  const app = cachedWith(minute)
  const via = (origin: string, host: string) => app.text(new Request(origin, { headers: { host } }))
  expect([
    await via('http://localhost/', 'a.example'),
    await via('http://localhost/', 'b.example'),
    await via('http://other/', 'a.example'),
    await via('http://localhost/', 'a.example'),
  ]).toEqual(['run 1', 'run 2', 'run 3', 'run 1'])
  await app.cache.invalidatePath('/', { host: 'a.example' })
  expect(await via('http://localhost/', 'a.example')).toBe('run 4')
  expect(await via('http://localhost/', 'b.example')).toBe('run 2')
})

test('one Request can be given again, and twice at once', async () => {
  const held = gate()
  const app = cachedWith(minute, async (request) => {
    await held.wait()
    outputCacheOf(request).tag('news')
  })
  const request = ask()
  const both = Promise.all([app.text(request), app.text(request)])
  held.open()
  expect([...(await both), await app.text(request)]).toEqual(['run 1', 'run 1', 'run 1'])
  await app.cache.invalidateTags('news')
  expect(await app.text(request)).toBe('run 2')
})

test('a client that leaves while it waits does not reach the handler', async () => {
  const held = gate()
  const app = cachedWith(minute, held.wait)
  const left = new AbortController()
  const [first, second] = [app.text(), app.handle(ask({ signal: left.signal }))]
  left.abort()
  expect((await second).status).toBe(499)
  held.open()
  expect([await first, app.runs]).toEqual(['run 1', 1])
})

describe('the body of a POST', () => {
  const echo = (options = {}) =>
    cachedWith({ ...minute, methods: 'POST' }, async (r) => new Response(await r.text()), options)
  const post = (body: any, type = 'application/json') =>
    ask({ method: 'POST', body, headers: { 'content-type': type } })

  test.each([
    ['application/json', '{"id":9007199254740993}', '{"id":9007199254740992}'],
    ['application/x-www-form-urlencoded', 'a=%FF', 'a=%FE'],
    ['application/x-www-form-urlencoded', 'a=1&a=2', 'a=2&a=1'],
    ['application/x-www-form-urlencoded', '__proto__=1', '__proto__=2'],
  ])('of %s tells %s from %s, and reaches the handler', async (type, ...bodies) => {
    const app = echo()
    for (const body of [...bodies, ...bodies]) expect(await app.text(post(body, type))).toBe(body)
    expect(app.runs).toBe(2)
  })

  test('past maxBodyBytes bypasses, and reaches the handler whole', async () => {
    const response = await echo({ maxBodyBytes: 10 }).handle(post('x'.repeat(11)))
    expect(statusOf(response)).toBe('fwd=bypass; detail=body')
    expect(await response.text()).toHaveLength(11)
  })

  test('that has been read already bypasses', async () => {
    const request = post('{}')
    await request.text()
    const response = await cachedWith({ ...minute, methods: 'POST' }).handle(request)
    expect(statusOf(response)).toBe('fwd=bypass; detail=body')
  })
})

describe('a refresh', () => {
  const policy = { duration: 1, staleWhileRevalidate: 60, tags: 'news' }

  test('is a marked GET of the same class, with the members and arguments', async () => {
    class Routed extends Request {}
    const seen: unknown[] = []
    const app = cachedWith(policy, (request, env) => {
      const { method, headers, tenant } = request
      seen.push([isRefresh(request), request instanceof Routed, method, [...headers], tenant, env])
    })
    await app.text()
    app.now += 2000
    const init = { method: 'HEAD', headers: { 'x-a': '1', 'if-none-match': '"a"' } }
    await app.handle(Object.assign(new Routed(ask().url, init), { tenant: 'ann' }), 'env')
    await app.next('store')
    expect(seen[1]).toEqual([true, true, 'GET', [['x-a', '1']], 'ann', 'env'])
    expect(await app.text()).toBe('run 2')
  })

  test('runs what lies between two caches', async () => {
    const app = cachedWith(policy)
    const marks: boolean[] = []
    const between = (request: Request) => marks.push(isRefresh(request)) && app.handle(request)
    const outer = fetchCache(app.cache, between, false)
    await outer(ask())
    app.now += 2000
    await outer(ask())
    await app.next('store')
    expect(marks).toEqual([false, false, true])
  })

  test('that throws is reported, and leaves the stale page', async () => {
    const error = new Error('down')
    const app = cachedWith(policy, (request) =>
      isRefresh(request) ? Promise.reject(error) : undefined,
    )
    await app.text()
    app.now += 2000
    await app.text()
    expect([(await app.next('error')).cause, await app.text()]).toEqual([error, 'run 1'])
  })

  test.each<[string, (app: any, content: string) => Promise<string>]>([
    ['an argument', (app, content) => app.text(ask(), content)],
    ['a member', (app, content) => app.text(Object.assign(ask(), { content }))],
  ])('does not store %s from before an invalidation', async (_, load) => {
    const held = gate()
    const app = cachedWith(policy, async (request, content = request.content) => {
      await held.wait()
      return new Response(content)
    })
    const early = [load(app, 'old'), load(app, 'old')]
    await held.reached()
    await app.cache.invalidateTags('news')
    held.open()
    await Promise.all(early)
    expect(await load(app, 'new')).toBe('new')
  })
})

test('each file in the list of inapplicable tests exists', () => {
  const files = Object.values(inapplicable).flatMap(Object.values).flatMap(Object.keys)
  const isLost = (file: string) => !existsSync(new URL(`../${file}.test.ts`, import.meta.url))
  expect(files.filter(isLost)).toEqual([])
})
