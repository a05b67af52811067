import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync } from 'node:fs'
import { type AddressInfo, createServer } from 'node:net'
import { delimiter, join } from 'node:path'
import type { Readable } from 'node:stream'

const children = new Set<ChildProcess>()
process.on('exit', () => {
  for (const child of children) child.kill()
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

/** The path of a program. Debian puts /usr/sbin on the PATH only for root. */
export function locate(program: string): string | undefined {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin']
  return folders.map((folder) => join(folder, program)).find(existsSync)
}

/** The first and the last core that this process may use: neighbours often share a physical one. */
function chooseCores(): { server: string; load: string } | undefined {
  if (!locate('taskset')) return undefined
  const allowed = /Cpus_allowed_list:(.*)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1]
  const [server, ...rest] = allowed?.match(/\d+/g) ?? []
  const load = rest.at(-1)
  return server && load ? { server, load } : undefined
}

export const CORES = chooseCores()

/** Starts a process on one of the two cores. It ends with this process at the latest. */
export function start(
  core: 'server' | 'load',
  [program, ...args]: readonly [string, ...string[]],
  options?: SpawnOptions,
): ChildProcess {
  const file = locate(program) ?? program
  const settings: SpawnOptions = { stdio: ['ignore', 'pipe', 'inherit'], ...options }
  const child = CORES
    ? spawn('taskset', ['-c', CORES[core], file, ...args], settings)
    : spawn(file, args, settings)
  children.add(child)
  return child.on('exit', () => children.delete(child))
}

export async function stop(child: ChildProcess): Promise<void> {
  if (!children.has(child)) return
  child.kill()
  await once(child, 'exit')
}

/** Resolves with the first group of `pattern`, once `stream` has printed it. */
export function printed(stream: Readable | null, pattern: RegExp): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = ''
    stream?.on('data', (chunk) => {
      text += chunk
      const group = pattern.exec(text)?.[1]
      if (group) resolve(group)
    })
    stream?.on('end', () => reject(new Error(`A process ended before ${pattern}:\n${text}`)))
  })
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const { port } = server.address() as AddressInfo
  await once(server.close(), 'close')
  return port
}
