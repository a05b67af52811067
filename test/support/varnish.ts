import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, join } from 'node:path'
import { onTestFinished } from 'vitest'
import { samples } from '../docs/pages.js'
import { until } from './redis.js'
import { HOST, killWithThisProcess } from './redis-process.js'

/** A real Varnish on `port` until the test ends, on the VCL of the docs with only the backend's port changed. */
export async function startVarnish(port: number, backendPort: number): Promise<void> {
  const { code } = samples('docs/cdn.md', 'vcl').find((each) => each.code.startsWith('vcl 4'))!
  const directory = mkdtempSync(join(tmpdir(), 'output-cache-varnish-'))
  const file = join(directory, 'default.vcl')
  writeFileSync(file, code.replace('"3000"', `"${backendPort}"`))
  const args = ['-F', '-j', 'none', '-T', 'none', '-a', `${HOST}:${port}`, '-s', 'malloc,16m']
  const sizes = ['-p', 'thread_pool_min=10', '-p', 'vsl_space=1m']
  const child = spawn('varnishd', [...args, ...sizes, '-f', file, '-n', join(directory, 'work')], {
    stdio: ['ignore', 'ignore', 'pipe'],
    // Debian puts it in /usr/sbin, which is on root's PATH only.
    env: { ...process.env, PATH: `${process.env.PATH}${delimiter}/usr/sbin` },
  })
  let log = ''
  child.stderr.on('data', (chunk) => {
    log += chunk
  })
  killWithThisProcess(child)
  await once(child, 'spawn')
  const exited = once(child, 'exit')
  onTestFinished(async () => {
    // The manager stops its worker, which a SIGKILL would leave behind.
    child.kill('SIGTERM')
    await exited
    rmSync(directory, { recursive: true, force: true })
  })
  await until(() => child.exitCode !== null || log.includes('Child starts'), 30_000)
  if (child.exitCode !== null) throw new Error(`Varnish did not start: ${log}`)
}
