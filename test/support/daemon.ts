import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { chownSync, existsSync, mkdtempSync, rmSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { HOST, killWithThisProcess } from './redis-process.js'

/** Debian puts /usr/sbin on the PATH only for root. */
export function systemProgram(name: string): string {
  return existsSync(`/usr/sbin/${name}`) ? `/usr/sbin/${name}` : name
}

/** Database servers refuse to run as root. */
function account(): { uid: number; gid: number } | undefined {
  if (process.getuid?.() !== 0) return undefined
  const id = (flag: string) => Number(execFileSync('id', [flag, 'nobody']))
  return { uid: id('-u'), gid: id('-g') }
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST)
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}

/** A server program with a directory of its own. If the program is missing, the test fails. */
export class Daemon {
  readonly directory: string
  readonly #options: object
  #child: ChildProcess | undefined

  constructor(name: string) {
    this.directory = mkdtempSync(join(tmpdir(), `output-cache-${name}-`))
    const owner = account()
    if (owner) chownSync(this.directory, owner.uid, owner.gid)
    this.#options = { ...owner, cwd: this.directory, env: { ...process.env, LC_ALL: 'C' } }
  }

  /** Runs a program to its end, in the directory. */
  async prepare(program: string, args: string[]): Promise<void> {
    await promisify(execFile)(program, args, this.#options).catch((cause) => {
      throw new Error(`These tests need ${program}: see the README.`, { cause })
    })
  }

  /** Gives the port, once the server's log matches `ready`. */
  async start(program: string, args: (port: number) => string[], ready: RegExp): Promise<number> {
    for (let attempt = 1; ; attempt++) {
      const port = await freePort()
      try {
        await this.#spawn(program, args(port), ready)
        return port
      } catch (error) {
        // Another test file may have taken the port in between.
        if (attempt === 5 || !/already in use/i.test(String(error))) throw error
      }
    }
  }

  async close(signal: NodeJS.Signals): Promise<void> {
    const child = this.#child
    if (child?.exitCode === null && child.kill(signal)) await once(child, 'exit')
    rmSync(this.directory, { recursive: true, force: true })
  }

  #spawn(program: string, args: string[], ready: RegExp): Promise<void> {
    const child = spawn(program, args, { ...this.#options, stdio: ['ignore', 'ignore', 'pipe'] })
    this.#child = child
    killWithThisProcess(child)
    return new Promise((resolve, reject) => {
      let log = ''
      child.stderr.on('data', (chunk) => {
        log = (log + chunk).slice(-4000)
        if (ready.test(log)) resolve()
      })
      child.on('error', reject)
      child.on('close', () => reject(new Error(`${program} ended at its start:\n${log}`)))
    })
  }
}
