import { execFileSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { SESSION_COOKIE } from '../workload/browser.js'
import { freePort, printed, start, stop } from './processes.js'
import { SECONDS } from './server/site.js'

export interface Varnish {
  readonly port: number
  /** The microseconds that its worker process has used. */
  cpu(): number
  stop(): Promise<void>
}

const vcl = (originPort: number): string => `vcl 4.1;
backend origin { .host = "127.0.0.1"; .port = "${originPort}"; }
sub vcl_recv {
  if (req.http.Cookie !~ "(^|; )${SESSION_COOKIE}=") { unset req.http.Cookie; }
}
`

export async function startVarnish(originPort: number): Promise<Varnish> {
  const port = await freePort()
  const folder = mkdtempSync(join(tmpdir(), 'bench-varnish-'))
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }))
  const file = join(folder, 'bench.vcl')
  writeFileSync(file, vcl(originPort))
  const flags = ['-F', '-j', 'none', '-T', 'none', '-n', folder, '-f', file]
  const listening = ['-a', `127.0.0.1:${port}`, '-p', `timeout_idle=${SECONDS}`]
  const child = start('server', ['varnishd', ...flags, ...listening], {
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  const worker = await printed(child.stderr, /Child \((\d+)\) said Child starts/)
  const tick = 1e6 / Number(execFileSync('getconf', ['CLK_TCK']))
  function cpu(): number {
    const fields = readFileSync(`/proc/${worker}/stat`, 'utf8').replace(/.*\) /, '').split(' ')
    const [user, system] = fields.slice(11)
    return (Number(user) + Number(system)) * tick
  }
  return { port, cpu, stop: () => stop(child) }
}
