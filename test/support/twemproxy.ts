import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { onTestFinished } from 'vitest'
import { type RedisServer, until } from './redis.js'
import { freePort, HOST, killWithThisProcess } from './redis-process.js'

/** twemproxy closes a connection that sends INFO, HELLO or CLIENT, as ioredis does by default. */
const CLIENT_OPTIONS = { enableReadyCheck: false, disableClientInfo: true, protocol: 2 } as const

/** A real twemproxy that shards over `servers` until the test ends. Gives the options of a client. */
export async function startTwemproxy(servers: RedisServer[], settings: object = {}) {
  const directory = mkdtempSync(join(tmpdir(), 'output-cache-twemproxy-'))
  const [port, statsPort] = [await freePort(), await freePort()]
  const pool = { listen: `${HOST}:${port}`, redis: true, distribution: 'modula', ...settings }
  const file = join(directory, 'nutcracker.yml')
  const lines = [
    'pool:',
    ...Object.entries(pool).map(([name, value]) => `  ${name}: ${JSON.stringify(value)}`),
    '  servers:',
    ...servers.map((server, index) => `    - ${HOST}:${server.port}:1 shard${index}`),
  ]
  writeFileSync(file, `${lines.join('\n')}\n`)
  const child = spawn('nutcracker', ['-c', file, '-a', HOST, '-s', String(statsPort)], {
    stdio: 'ignore',
    // Debian puts it in /usr/sbin, which is on root's PATH only.
    env: { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` },
  })
  killWithThisProcess(child)
  onTestFinished(() => {
    child.kill('SIGKILL')
    rmSync(directory, { recursive: true, force: true })
  })
  await once(child, 'spawn')
  const options = { port, ...CLIENT_OPTIONS, retryStrategy: () => 50 }
  const client = servers[0]!.client(options)
  await until(() => client.ping())
  client.disconnect()
  return options
}
