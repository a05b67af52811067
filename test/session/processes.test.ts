import { fork } from 'node:child_process'
import { once } from 'node:events'
import { expect, onTestFinished, test } from 'vitest'
import { startRedis, until } from '../support/redis.js'
import { LIBRARIES } from './app.js'
import { visitor } from './visitor.js'

async function startProcess(redisPort: number) {
  const child = fork('test/session/server.ts', [String(redisPort)], {
    execArgv: ['--import', 'tsx'],
  })
  onTestFinished(() => void child.kill())
  return (await once(child, 'message'))[0]
}

test('two processes share sessions, through an outage and a restart of Redis', async () => {
  const redis = await startRedis(['appendonly yes', 'appendfsync no'])
  const both = await Promise.all([startProcess(redis.port), startProcess(redis.port)])
  const cases = LIBRARIES.map((library) => {
    const [a, b] = both.map((ports) => ports[library])
    return { a, b, stays: visitor(), leaves: visitor() }
  })

  for (const { a, b, stays, leaves } of cases) {
    for (let round = 0; round < 20; round++) {
      const [writer, reader] = round % 2 ? [a, b] : [b, a]
      await stays(writer, `user=ann${round}`)
      expect(await stays(reader)).toBe(`ann${round}`)
    }
    await leaves(a, 'user=bob')
    expect(await leaves(b)).toBe('bob')
    await leaves(a, 'do=logout')
    expect(await leaves(b)).toBe('nobody')
  }

  await redis.stop()
  for (const { a, stays } of cases) {
    const failure = { status: 500, text: 'ERR_OUTPUT_CACHE_UNAVAILABLE' }
    expect(await stays.request(a)).toMatchObject(failure)
    expect(await visitor()(a)).toBe('nobody')
  }

  await redis.start()
  for (const { a, b, stays, leaves } of cases) {
    for (const port of [a, b]) {
      await until(async () => (await stays.request(port)).status === 200)
      expect([await stays(port), await leaves(port)]).toEqual(['ann19', 'nobody'])
    }
    await stays(a, 'user=after')
    expect(await stays(b)).toBe('after')
  }
}, 90_000)
