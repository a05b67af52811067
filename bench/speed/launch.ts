import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { buildSync } from 'esbuild'
import { Client, type Reply } from '../workload/client.js'
import { freePort, printed, start, stop } from './processes.js'
import type { Contender } from './rows.js'
import type { Commands, Counts } from './server/main.js'
import type { Setting } from './server/site.js'
import { startVarnish } from './varnish.js'
import type { Workload } from './workloads.js'

type Ask = <Name extends keyof Commands>(
  name: Name,
  ...args: Parameters<Commands[Name]>
) => Promise<Awaited<ReturnType<Commands[Name]>>>

export interface Server {
  readonly contender: Contender
  readonly workload: Workload
  readonly port: number
  /** Runs a command in the app's process. */
  readonly ask: Ask
  /** Asks as the load does, or with another `Accept-Encoding`. */
  get(path: string, encoding?: string): Promise<Reply>
  /** The app's counts, with the CPU of whatever answers the load. */
  counts(): Promise<Counts>
  stop(): Promise<void>
}

const local = (path: string): string => fileURLToPath(new URL(path, import.meta.url))

/** Builds the package and the servers, so that no loader is part of what is measured. */
export function build(): void {
  execFileSync(process.execPath, [local('../../scripts/build.js')], { stdio: ['ignore', 2, 2] })
  rmSync(local('../dist'), { recursive: true, force: true })
  buildSync({
    entryPoints: [local('server/main.ts')],
    outdir: local('../dist'),
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    packages: 'external',
    // Without the project's `paths`, the package's name means its build.
    tsconfigRaw: { compilerOptions: { experimentalDecorators: true } },
  })
}

export async function launch(contender: Contender, setting: Setting): Promise<Server> {
  const { workload } = setting
  const redis = contender.needs === 'redis-server' ? await startRedis() : undefined
  const app = startApp()
  const appPort = await app.ask('listen', contender.app, { ...setting, redisPort: redis?.port })
  const varnish = contender.needs === 'varnishd' ? await startVarnish(appPort) : undefined
  const client = new Client(varnish?.port ?? appPort)
  return {
    contender,
    workload,
    port: client.port,
    ask: app.ask,
    get: (path, encoding) =>
      client.get(path, { ...workload.headers, ...(encoding && { 'Accept-Encoding': encoding }) }),
    counts: async () => ({ ...(await app.ask('counts')), ...(varnish && { cpu: varnish.cpu() }) }),
    async stop() {
      client.close()
      for (const part of [varnish, app, redis]) await part?.stop()
    },
  }
}

function startApp(): Pick<Server, 'ask' | 'stop'> {
  const child = start('server', [process.execPath, '--expose-gc', local('../dist/main.js')], {
    env: { ...process.env, NODE_ENV: 'production' },
    stdio: ['ignore', 2, 2, 'ipc'],
    serialization: 'advanced',
  })
  const ended = once(child, 'exit').then(() => undefined)
  const ask: Ask = async (name, ...args) => {
    if (child.connected) child.send([name, ...args])
    const answer = await Promise.race([once(child, 'message'), ended])
    if (!answer) throw new Error('The server ended')
    return answer[0][0]
  }
  return { ask, stop: () => stop(child) }
}

async function startRedis(): Promise<Pick<Server, 'port' | 'stop'>> {
  const port = await freePort()
  const flags = ['--bind', '127.0.0.1', '--port', String(port), '--save', '']
  const child = start('load', ['redis-server', ...flags])
  await printed(child.stdout, /(Ready) to accept/)
  return { port, stop: () => stop(child) }
}
