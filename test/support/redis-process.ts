import { type ChildProcess, spawn } from 'node:child_process'
import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

export const HOST = '127.0.0.1'
/** A cluster node also listens this far above its port. */
const BUS_OFFSET = 10_000
const READY = /Ready to accept connections|\+monitor master/i

/** One redis-server with a directory of its own. */
export class RedisProcess {
  port = 0
  readonly #directory = mkdtempSync(join(tmpdir(), 'output-cache-redis-'))
  #config: string[] = []
  #args: string[] = []
  #child: ChildProcess | undefined

  /** With a certificate in its configuration, it takes nothing but TLS. */
  get isSecure(): boolean {
    return this.#config.some((line) => line.startsWith('tls-cert-file'))
  }

  async launch(config: string[], args: string[] = []): Promise<this> {
    this.#config = config
    this.#args = args
    for (let attempt = 1; ; attempt++) {
      this.port = await freePort()
      try {
        await this.start()
        return this
      } catch (error) {
        // Another test file may have taken the port in between.
        if (attempt === 5 || !/already in use/i.test(String(error))) throw error
      }
    }
  }

  /** Starts it again on the same port: empty, unless the test has called SAVE. */
  async start(): Promise<void> {
    const file = join(this.#directory, 'redis.conf')
    const ports = this.isSecure ? ['port 0', `tls-port ${this.port}`] : [`port ${this.port}`]
    writeFileSync(file, [...ports, `bind ${HOST}`, ...this.#config, ''].join('\n'))
    const child = spawn('redis-server', [file, ...this.#args], {
      cwd: this.#directory,
      stdio: ['ignore', 'pipe', 'pipe'],
    })
    this.#child = child
    killWithThisProcess(child)
    await new Promise<void>((resolve, reject) => {
      let log = ''
      const read = (chunk: Buffer) => {
        log = (log + chunk).slice(-4000)
        if (READY.test(log)) resolve()
      }
      child.stdout.on('data', read)
      child.stderr.on('data', read)
      child.on('close', () => reject(new Error(`redis-server ended at its start:\n${log}`)))
      child.on('error', (cause) =>
        reject(new Error('These tests need redis-server on the PATH: see the README.', { cause })),
      )
    })
  }

  /** Kills it, as a crash would. */
  async stop(): Promise<void> {
    const child = this.#child
    this.#child = undefined
    if (!child?.pid || child.exitCode !== null || child.signalCode !== null) return
    child.kill('SIGKILL')
    await once(child, 'exit')
  }

  async restart(): Promise<void> {
    await this.stop()
    await this.start()
  }

  /** Its sockets stay open and nothing is answered. */
  freeze(): void {
    this.#child?.kill('SIGSTOP')
  }

  thaw(): void {
    this.#child?.kill('SIGCONT')
  }

  async close(): Promise<void> {
    await this.stop()
    rmSync(this.#directory, { recursive: true, force: true })
  }
}

/** No hook runs in a test worker that is killed, but the pipe to this watcher closes. */
export function killWithThisProcess(child: ChildProcess): void {
  if (!child.pid) return
  const watcher = spawn('sh', ['-c', 'read _; kill -9 "$0"', String(child.pid)], {
    stdio: ['pipe', 'ignore', 'ignore'],
  })
  child.on('exit', () => watcher.kill('SIGKILL'))
}

/** Below the ephemeral range, so that no outgoing socket takes the port of a stopped server. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 22_000)
    if ((await canBind(port)) && (await canBind(port + BUS_OFFSET))) return port
  }
}

function canBind(port: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const server = createServer()
    server.on('error', (error: NodeJS.ErrnoException) =>
      error.code === 'EADDRINUSE' ? resolve(false) : reject(error),
    )
    server.listen(port, HOST, () => server.close(() => resolve(true)))
  })
}
