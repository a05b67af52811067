import { type ChildProcess, fork } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync } from 'node:fs'
import { Agent, request } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import type { AppSettings } from './app.js'

/** Milliseconds after which a request has failed. */
const REQUEST_TIMEOUT = 10_000

/** One process that runs app.ts. */
export class Server {
  wasKilled = false
  private port = 0
  private readonly child: ChildProcess
  private readonly exited: Promise<unknown>
  private readonly agent = new Agent({ keepAlive: true })
  private readonly pending = new Set<Promise<string>>()

  constructor(
    script: string,
    readonly settings: AppSettings,
  ) {
    this.child = fork(script, [JSON.stringify(settings)], { execArgv: [] })
    this.exited = once(this.child, 'exit')
  }

  async listening(): Promise<void> {
    const [port] = await Promise.race([once(this.child, 'message'), this.exited.then(() => [])])
    if (!port) throw new Error(`The server ${this.settings.name} ended at its start`)
    this.port = port
  }

  /** Resolves with the body of a 200, and rejects on anything else. */
  ask(method: 'GET' | 'POST', path: string): Promise<string> {
    const { port, agent, pending } = this
    const reply = new Promise<string>((resolve, reject) => {
      const options = { host: '127.0.0.1', port, agent, method, path, timeout: REQUEST_TIMEOUT }
      const sent = request({ ...options, headers: { host: 'shop.test' } }, (response) => {
        const { statusCode } = response
        text(response).then(
          (body) =>
            statusCode === 200 ? resolve(body) : reject(new Error(`Status ${statusCode}`)),
          reject,
        )
      })
      sent.on('timeout', () => sent.destroy(new Error('No answer in time')))
      sent.on('error', reject).end()
    })
    pending.add(reply)
    return reply.finally(() => pending.delete(reply))
  }

  /** Lets its requests finish and its cache close. */
  async drain(): Promise<void> {
    await Promise.allSettled(this.pending)
    this.child.disconnect()
    await this.exited
  }

  async kill(): Promise<void> {
    this.wasKilled = true
    this.child.kill('SIGKILL')
    await this.exited
    this.agent.destroy()
  }
}

/** The servers and their load balancer. */
export class Servers {
  /** Those that are given requests. */
  readonly active: Server[] = []
  private readonly all: Server[] = []
  private readonly directory = mkdtempSync(join(tmpdir(), 'output-cache-fleet-'))
  private readonly script = join(this.directory, 'app.cjs')

  constructor(private readonly settings: Omit<AppSettings, 'name' | 'release'>) {
    // A bundle starts quickly, so a new server takes little time from those that are being measured.
    const entryPoints = [fileURLToPath(new URL('app.ts', import.meta.url))]
    buildSync({ entryPoints, outfile: this.script, bundle: true, platform: 'node' })
  }

  async add(release = 'first'): Promise<void> {
    const name = `s${this.all.length + 1}`
    const server = new Server(this.script, { ...this.settings, name, release })
    this.all.push(server)
    await server.listening()
    this.active.push(server)
  }

  /** Takes a server out of the rotation, and returns it. */
  remove(name: string): Server {
    const server = this.active.find(({ settings }) => settings.name === name)
    if (!server) throw new Error(`The server ${name} is not active`)
    this.active.splice(this.active.indexOf(server), 1)
    return server
  }

  /** A request whose server the checker itself has killed goes to another, as a balancer sends it. */
  async ask(method: 'GET' | 'POST', path: string): Promise<{ server: AppSettings; body: string }> {
    for (;;) {
      const server = this.active[Math.floor(Math.random() * this.active.length)] as Server
      try {
        return { server: server.settings, body: await server.ask(method, path) }
      } catch (error) {
        if (!server.wasKilled) throw error
      }
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.all.map((server) => server.kill()))
    rmSync(this.directory, { recursive: true, force: true })
  }
}
