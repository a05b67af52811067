// Makes a fresh clone ready. With --system it also installs the programs that the tests start.
import { execSync, spawnSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync } from 'node:fs'

/** Each is installed when `command --version` cannot be run, or when it has `isComplete: false`. */
const SYSTEM_PACKAGES = [
  { command: 'redis-server', apt: 'redis-server', brew: 'redis' },
  { command: postgresProgram('initdb'), apt: 'postgresql', brew: 'postgresql' },
  { command: daemon('pgbouncer'), apt: 'pgbouncer', brew: 'pgbouncer' },
  { command: daemon('mariadbd'), apt: 'mariadb-server', brew: 'mariadb' },
  { command: daemon('nutcracker'), apt: 'nutcracker', brew: 'nutcracker' },
  {
    command: daemon('varnishd'),
    isComplete: hasXkey(),
    // Varnish compiles its configuration with the C compiler, which Debian's package brings along.
    apt: 'varnish varnish-modules',
    brew: 'varnish',
  },
  { command: 'openssl', apt: 'openssl', brew: 'openssl' },
  { command: 'chromium', apt: 'chromium', brew: 'chromium' },
]

const root = new URL('..', import.meta.url)
const exists = (path) => existsSync(new URL(path, root))
const readJson = (path) => JSON.parse(readFileSync(new URL(path, root), 'utf8'))
const isOnPath = (command) => !spawnSync(command, ['--version'], { stdio: 'ignore' }).error

/** Debian keeps the server's programs off the PATH. */
function postgresProgram(name) {
  const home = '/usr/lib/postgresql'
  const versions = existsSync(home) ? readdirSync(home) : []
  return versions.map((version) => `${home}/${version}/bin/${name}`).find(existsSync) ?? name
}

/** Debian puts /usr/sbin on the PATH only for root. */
function daemon(name) {
  return existsSync(`/usr/sbin/${name}`) ? `/usr/sbin/${name}` : name
}

/** Debian has the module in a package of its own. Elsewhere the test says if it is missing. */
function hasXkey() {
  if (!existsSync('/etc/debian_version')) return true
  return readdirSync('/usr/lib').some((folder) =>
    existsSync(`/usr/lib/${folder}/varnish/vmods/libvmod_xkey.so`),
  )
}

function run(command) {
  console.error(`> ${command}`)
  execSync(command, { cwd: root, stdio: 'inherit' })
}

function installNodePackages() {
  const { packages } = readJson('package-lock.json')
  const { dependencies, devDependencies } = packages['']
  const isCurrent = Object.keys({ ...dependencies, ...devDependencies }).every((name) => {
    const manifest = `node_modules/${name}/package.json`
    return (
      exists(manifest) && readJson(manifest).version === packages[`node_modules/${name}`].version
    )
  })
  if (isCurrent) return
  // `npm ci` empties node_modules first, which would break whatever is running from it.
  const install = exists('node_modules') ? 'install --no-save' : 'ci'
  run(`npm ${install} --include=dev --no-audit --no-fund`)
}

function installSystemPackages() {
  const missing = SYSTEM_PACKAGES.filter(
    ({ command, isComplete = true }) => !isComplete || !isOnPath(command),
  )
  if (missing.length === 0) return
  const names = (key) => missing.map((entry) => entry[key]).join(' ')
  console.error(`The tests need ${names('command')}. Installing with the system's package manager.`)
  if (isOnPath('apt-get')) {
    const apt = `${process.getuid() === 0 ? '' : 'sudo '}env DEBIAN_FRONTEND=noninteractive apt-get`
    run(`${apt} update`)
    run(`${apt} install --yes --no-install-recommends ${names('apt')}`)
  } else if (isOnPath('brew')) {
    run(`brew install ${names('brew')}`)
  } else {
    throw new Error(`Neither apt-get nor brew was found. Put ${names('command')} on the PATH.`)
  }
}

try {
  installNodePackages()
  if (process.argv.includes('--system')) installSystemPackages()
} catch (error) {
  console.error(`Set-up failed. ${error.message}`)
  process.exitCode = 1
}
