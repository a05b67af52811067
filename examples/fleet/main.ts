// Starts two servers, and a Redis for them unless REDIS_URL names one. Ctrl+C ends them all.
import { type ChildProcess, fork, spawn } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'

const children: ChildProcess[] = []
process.on('exit', () => {
  for (const child of children) child.kill()
})
process.on('SIGINT', () => process.exit())
process.on('SIGTERM', () => process.exit())

const REDIS_URL = process.env.REDIS_URL || (await startRedis())
const SESSION_SECRET = process.env.SESSION_SECRET || randomUUID()
const firstPort = Number(process.env.PORT ?? 3000)

for (const [index, NAME] of ['a', 'b'].entries()) {
  // Port 0 lets the system choose.
  const PORT = String(firstPort && firstPort + index)
  const env = { ...process.env, NAME, PORT, REDIS_URL, SESSION_SECRET }
  const server = fork(new URL('server.ts', import.meta.url), { env })
  server.on('exit', (code) => process.exit(code ?? 0))
  children.push(server)
}

async function startRedis(): Promise<string> {
  const port = String(await freePort())
  const redis = spawn('redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', ''])
  children.push(redis)
  await new Promise<void>((resolve, reject) => {
    redis.stdout.on('data', (log) => /Ready to accept/.test(log) && resolve())
    redis.on('exit', () => reject(new Error('redis-server ended at its start')))
    redis.on('error', (cause) => reject(new Error('Install Redis, or set REDIS_URL', { cause })))
  })
  console.log(`Redis: port ${port}, process ${redis.pid}`)
  return `redis://127.0.0.1:${port}`
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
