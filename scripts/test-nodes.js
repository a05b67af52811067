// Runs the tests on each supported Node, with deprecations as errors. Arguments go to Vitest.
// NODE_VERSIONS="20.19.0 24" picks other versions.
import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const versions = (process.env.NODE_VERSIONS || '20 22 24').split(/[\s,]+/).filter(Boolean)
const home = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'http-output-cache')

function install(version) {
  if (!/^\d+(\.\d+){0,2}$/.test(version)) throw new Error('Expected a version such as 22 or 22.1.0')
  const folder = join(home, `nodejs-${version}`)
  const program = join(folder, process.platform === 'win32' ? 'node.exe' : 'bin/node')
  if (existsSync(program)) return program
  const source = ['--override-channels', '--channel', 'conda-forge', `nodejs=${version}`]
  const { status, error } = spawnSync('micromamba', ['create', '-y', '-p', folder, ...source], {
    stdio: 'inherit',
  })
  if (error?.code === 'ENOENT') throw new Error('Install micromamba, which fetches it.')
  if (status !== 0) throw new Error('micromamba could not install it from conda-forge.')
  return program
}

function passes(version) {
  const node = install(version)
  console.error(`\nNode ${spawnSync(node, ['--version'], { encoding: 'utf8' }).stdout?.trim()}`)
  // Through the environment, both reach Vitest's workers and the processes that tests start.
  const env = {
    ...process.env,
    PATH: dirname(node) + delimiter + process.env.PATH,
    NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --throw-deprecation`.trim(),
  }
  const vitest = [join(root, 'node_modules/vitest/vitest.mjs'), 'run', ...process.argv.slice(2)]
  const { status, signal, error } = spawnSync(node, vitest, { cwd: root, env, stdio: 'inherit' })
  if (error) throw error
  if (signal === 'SIGINT') process.exit(130)
  return status === 0
}

const results = versions.map((version) => {
  try {
    return passes(version)
  } catch (error) {
    console.error(`Node ${version} could not be run. ${error.message}`)
    return false
  }
})
for (const [index, version] of versions.entries()) {
  console.error(`Node ${version}: ${results[index] ? 'passed' : 'FAILED'}`)
}
if (results.includes(false)) process.exitCode = 1
