import { spawn } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test, vi } from 'vitest'
import { send } from '../support/client.js'
import { forSuite, startRedis, until } from '../support/redis.js'
import { killWithThisProcess } from '../support/redis-process.js'
import { Fleet, UNDELIVERED } from './fleet.js'

vi.setConfig({ testTimeout: 90_000 })
const redis = forSuite(startRedis)
const APP = fileURLToPath(new URL('app.ts', import.meta.url))

async function startProcess(name: string, fleet: Fleet, redisPort = redis().port) {
  const child = spawn(
    process.execPath,
    ['--import', 'tsx', APP, name, `${redisPort}`, fleet.prefix],
    { stdio: ['ignore', 'pipe', 'inherit'] },
  )
  killWithThisProcess(child)
  onTestFinished(() => void child.kill('SIGKILL'))
  let output = ''
  child.stdout.on('data', (chunk) => {
    output += chunk
  })
  const printed = (pattern: RegExp) => until(() => pattern.exec(output), 60_000)
  const port = Number((await printed(/port (\d+)/))[1])
  const ask = (method: string) => (path: string) =>
    send(port, path, { method, headers: { host: 'shop.test' } })
  const get = ask('GET')
  await until(async () => (await get('/page')).hit)
  return { child, printed, get, post: ask('POST') }
}

test('processes share pages and invalidations, and exit by themselves', async () => {
  const fleet = new Fleet(redis())
  const [a, b] = await Promise.all([startProcess('a', fleet), startProcess('b', fleet)])
  const { text } = await a.get('/page')
  expect(await b.get('/page')).toMatchObject({ hit: true, text })

  expect((await a.post('/invalidate')).text).toBe('delivered')
  const fresh = await a.get('/page')
  expect(fresh.hit).toBe(false)
  expect(fresh.text).not.toBe(text)
  await until(async () => (await b.get('/page')).text === fresh.text)

  await a.post('/quit?close')
  await b.post('/quit')
  for (const { child } of [a, b]) await until(() => child.exitCode === 0)
})

test('a process exits by itself with Redis away and an invalidation undelivered', async () => {
  const fleet = new Fleet(redis())
  const proxy = await redis().proxy()
  const both = await Promise.all(['a', 'b'].map((name) => startProcess(name, fleet, proxy.port)))
  proxy.cut()
  for (const [index, { child, get, post }] of both.entries()) {
    await until(async () => (await get('/page')).detail === 'unavailable')
    expect((await post('/invalidate')).text).toBe(UNDELIVERED.code)
    await post(index === 0 ? '/quit?close' : '/quit')
    await until(() => child.exitCode === 0)
  }
})

test('a lease is renewed while its holder renders, and expires once it is killed', async () => {
  const fleet = new Fleet(redis())
  const holder = await startProcess('holder', fleet)
  const [a, b] = await fleet.pair()
  fleet.page('/slow', { duration: 600, coalesceTimeout: 600 }, () => 'taken over')
  holder.get('/slow')
  await holder.printed(/rendering/)
  const leasedBy = performance.now()
  const replies = Promise.all([a.get('/slow'), b.get('/slow')])
  await until(() => performance.now() - leasedBy > 3500)
  expect(fleet.runs).toBe(0)

  holder.child.kill('SIGKILL')
  expect((await replies).map((reply) => reply.text)).toEqual(['taken over', 'taken over'])
  expect(fleet.runs).toBe(1)
})

test('a holder that hangs keeps others waiting for coalesceTimeout at most', async () => {
  const fleet = new Fleet(redis())
  const [a, b] = await fleet.pair()
  a.page('/hang', { duration: 600, coalesceTimeout: 600 }, () => new Promise(() => {}))
  b.page('/hang', { duration: 600, coalesceTimeout: 0.2 }, () => 'own render')
  a.get('/hang')
  await until(() => a.runs === 1)
  const reply = b.get('/hang')
  // Sooner than the default coalesceTimeout would end the wait.
  await until(() => b.runs === 1, 9000)
  expect((await reply).text).toBe('own render')
})
