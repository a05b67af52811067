import { expect, onTestFinished, test } from 'vitest'
import { send } from '../support/client.js'
import { HOST, startRedis, until } from '../support/redis.js'
import { startExample } from './example.js'

async function startFleet(REDIS_URL: string) {
  const example = await startExample('fleet/main.ts', /(\/news\n[\s\S]*){2}/, { REDIS_URL })
  onTestFinished(example.stop)
  const server = (name: string) => {
    const port = Number(new RegExp(`${name}: http://${HOST}:(\\d+)`).exec(example.output())?.[1])
    return (method = 'GET', path = '/news', headers = {}) => send(port, path, { method, headers })
  }
  return { example, a: server('a'), b: server('b') }
}

test('two servers share a page, an invalidation and a session, on a Redis of their own', async () => {
  const { example, a, b } = await startFleet('')
  await until(async () => (await a()).hit)
  const page = await until(async () => {
    const reply = await b()
    return reply.hit ? reply : undefined
  })
  expect(page.text).toMatch(/^Rendered by a/)

  // The example has the default deadline, which a busy machine can miss.
  await until(async () => {
    const { status } = await b('POST')
    return status === 200 && example.output().includes('a: remote invalidation of news')
  })
  expect(example.output()).toContain('b: local invalidation of news')
  await until(async () => (await b()).hit)
  await until(async () => /^Rendered by b/.test((await a()).text))

  const cookie = (await a('GET', '/visits')).lines('set-cookie')[0]!.split(';')[0]
  expect((await b('GET', '/visits', { cookie })).text).toBe('Visit 2, counted by b\n')
}, 60_000)

test('the servers use REDIS_URL, and go on answering without it', async () => {
  const redis = await startRedis()
  const { example, a } = await startFleet(`redis://${HOST}:${redis.port}`)
  await until(async () => (await a()).hit)
  expect(await redis.keys('fleet-example:*')).not.toEqual([])
  expect(example.output()).not.toContain('Redis: port')

  await redis.stop()
  expect((await a('POST')).status).toBe(202)
  expect(await a()).toMatchObject({ status: 200, detail: 'unavailable' })
}, 60_000)
