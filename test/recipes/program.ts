/** Runs the code of a docs page as its reader would: from a folder, in a process of its own. */
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { setTimeout as pause } from 'node:timers/promises'
import { build } from 'esbuild'
import { ROOT } from '../docs/pages.js'
import { killWithThisProcess } from '../support/redis-process.js'

/** A temporary folder with these files, in which this repository's packages are installed. */
export function project(files: Record<string, string> = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'output-cache-recipe-'))
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'), 'junction')
  for (const [path, text] of Object.entries({ 'package.json': '{"type":"module"}', ...files })) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), text)
  }
  return { folder, remove: () => rmSync(folder, { recursive: true, force: true }) }
}

/** Runs `code` with `port` in place of 3000, and resolves once it listens. */
export async function startProgram(folder: string, code: string, port: number, env = {}) {
  await build({
    stdin: {
      contents: code.replace('listen(3000)', `listen(${port}, '127.0.0.1')`),
      resolveDir: folder,
    },
    // The package's name means its source. All other packages are loaded as they are.
    tsconfig: join(ROOT, 'tsconfig.json'),
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url)" },
    outfile: join(folder, 'server.mjs'),
  })
  const child = spawn(process.execPath, ['server.mjs'], {
    cwd: folder,
    env: { ...process.env, FORCE_COLOR: '0', ...env },
  })
  killWithThisProcess(child)
  const closed = once(child, 'close')
  let output = ''
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (text) => {
      output += text
    })
  while (!(await listens(port))) {
    if (child.exitCode !== null || child.signalCode) throw new Error(`It has ended:\n${output}`)
    await pause(20)
  }
  return {
    output: () => output,
    async stop() {
      child.kill('SIGKILL')
      await closed
    },
  }
}

function listens(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1')
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy())
}
