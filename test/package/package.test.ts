import { existsSync } from 'node:fs'
import { cp, mkdtemp, readdir, readFile, rm, symlink, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { build } from 'esbuild'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { postgresForSuite } from '../support/postgres.js'
import { startRedis } from '../support/redis.js'
import {
  createConsumer,
  ENTRY_POINTS,
  install,
  manifest,
  ROOT,
  run,
  snapshot,
  tool,
} from './project.js'

const INSTALL_TIMEOUT = 600_000
const PEERS = Object.keys(manifest.peerDependencies)
/** The peers that a subpath may load, where they are not the subpath's own name. */
const OWN_PEERS: Record<string, string[]> = {
  redis: [],
  // prom-client itself loads OpenTelemetry's API.
  metrics: ['prom-client', '@opentelemetry/api'],
  nest: ['@nestjs/common', '@nestjs/core', 'rxjs'],
  otel: ['@opentelemetry/api'],
}
/** Express 4.16 is the oldest that is supported, and what express-generator installs. */
const OLDER_MAJORS = ['express@4.16', 'koa@2', '@types/express@4', '@types/koa@2']

const developedWith = (name: string) => `${name}@${manifest.devDependencies[name]}`
const node = async (folder: string, ...args: string[]) =>
  JSON.parse(await run(folder, process.execPath, ...args))

let temp: string
const at = (path: string) => join(temp, path)
const tarball = () => at(`${manifest.name}-${manifest.version}.tgz`)

beforeAll(async () => {
  temp = await mkdtemp(join(tmpdir(), 'output-cache-package-'))
  await snapshot(at('source'))
})
afterAll(() => rm(temp, { recursive: true, force: true }))

async function expectHits(folder: string, loader: string) {
  const answers = [
    ['OutputCache; fwd=miss', 'render 1'],
    [expect.stringMatching(/^OutputCache; hit/), 'render 1'],
  ]
  expect(await node(folder, 'serve.cjs', loader)).toEqual({
    express: answers,
    koa: answers,
    node: answers,
    fetch: answers,
    hono: answers,
  })
}

/** Compiles the app and every entry point's declarations, as an ES module or as CommonJS. */
async function expectTypes(folder: string, extension: string, entryPoints: string[]) {
  const file = `app.${extension}`
  const imports = entryPoints.map((name, index) => `export * as entry${index} from '${name}'\n`)
  const app = await readFile(join(folder, 'app.ts'), 'utf8')
  await writeFile(join(folder, file), app + imports.join(''))
  const flags = ['--strict', '--noEmit', '--module', 'node16', '--target', 'es2022']
  const failure = await run(folder, tool('tsc'), ...flags, file).then(() => '', String)
  const errors: string[] = failure.match(/^.*error TS\d+.*$/gm) ?? (failure ? [failure] : [])
  // skipLibCheck would skip this package too, so errors inside other packages are dropped here.
  const foreign = new RegExp(`^node_modules/(?!${manifest.name}/)`)
  expect(errors.filter((error) => !foreign.test(error))).toEqual([])
}

async function expectMaps(folder: string) {
  const dist = join(folder, 'node_modules', manifest.name, 'dist')
  const built = (await readdir(dist, { recursive: true })).filter((name) => /\.c?[jt]s$/.test(name))
  expect(built).toContain(join('esm/src/cache.d.ts'))
  for (const name of built) {
    const beside = (path: string) => join(dist, name, '..', path)
    const link = /^\/\/# sourceMappingURL=(.*)/m.exec(await readFile(join(dist, name), 'utf8'))
    expect(link, name).not.toBeNull()
    const { sources } = JSON.parse(await readFile(beside(link![1]!), 'utf8'))
    expect(sources.map(beside).map(existsSync), name).toEqual([true])
  }
}

// npm refuses to install beside an optional peer of another version, used with this package or not.
test('no peer that came after release 0.1 keeps an app from upgrading', () => {
  const released = [
    '@types/express',
    '@types/koa',
    'express',
    'ioredis',
    'koa',
    'pg',
    'prom-client',
  ]
  for (const name of PEERS.filter((each) => !released.includes(each)))
    expect(manifest.peerDependencies[name], name).toBe('*')
})

describe('the packed package', { timeout: 120_000 }, () => {
  beforeAll(async () => {
    await symlink(join(ROOT, 'node_modules'), at('source/node_modules'), 'junction')
    await run(at('source'), 'npm', 'pack', '--pack-destination', temp)
    await createConsumer(
      at('packed'),
      tarball(),
      ...[
        ...PEERS,
        '@types/node',
        '@types/pg',
        '@nestjs/platform-express',
        '@opentelemetry/sdk-metrics',
      ].map(developedWith),
      ...['@types/express-session', 'koa-session'].map(developedWith),
    )
  }, INSTALL_TIMEOUT)

  test('holds the build, its sources, the schema, the licence and the README', async () => {
    const files = await readdir(at(`packed/node_modules/${manifest.name}`))
    expect(files.sort()).toEqual([
      'LICENSE',
      'README.md',
      'adapters',
      'config.schema.json',
      'dist',
      'package.json',
      'src',
    ])
  })

  test('has a map for each script and declaration, which leads to a source that it holds', () =>
    expectMaps(at('packed')))

  test.each(['require', 'import'])('has stack traces in its sources through %s', async (loader) => {
    const program = `Promise.resolve(${loader}('${manifest.name}'))
      .then((entry) => entry.createOutputCache({ enabled: 'perhaps' }))
      .catch((error) => console.log(JSON.stringify(error.stack)))`
    const stack = await node(at('packed'), '--enable-source-maps', '-e', program)
    const [, file, line] = /createOutputCache \((.*):(\d+):\d+\)/.exec(stack)!
    expect(file).toContain(join('node_modules', manifest.name, 'src/cache.ts'))
    const lines = (await readFile(file!, 'utf8')).split('\n')
    expect(lines[Number(line) - 1]).toContain('settingsFrom(options)')
  })

  test.each(['require', 'import', 'mixed'])('serves a hit through %s', (loader) =>
    expectHits(at('packed'), loader),
  )

  test.each(ENTRY_POINTS)("%s has the source's exports and loads no other's peer", async (name) => {
    const names = Object.keys(await import(name)).sort()
    const subpath = name.split('/')[1] ?? ''
    const foreign = PEERS.filter((peer) => !(OWN_PEERS[subpath] ?? [subpath]).includes(peer))
    expect(names).not.toContain('default')
    for (const loader of ['require', 'import']) {
      const loaded = await node(at('packed'), 'inspect.cjs', loader, name)
      expect(loaded.names).toEqual(names)
      expect(foreign.filter((peer) => loaded.packages.includes(peer))).toEqual([])
    }
  })

  test.each(['require', 'import'])(
    'loads bowser through %s only to vary by browser',
    async (loader) => {
      expect(await node(at('packed'), 'browser.cjs', loader)).toEqual([
        ['miss', false],
        ['miss', true],
        ['hit', true],
        ['miss', true],
      ])
    },
  )

  test.each(['require', 'import'])(
    'varies by browser in a bundle made through %s',
    async (loader) => {
      // A bundler follows only literal names, and the bundle runs where no package is installed.
      const source = await readFile(at('packed/browser.cjs'), 'utf8')
      const contents = source.replace(/^const load .*/m, '').replaceAll('load(', `${loader}(`)
      const outfile = at(`bundle-${loader}.cjs`)
      const stdin = { contents, resolveDir: at('packed') }
      await build({ stdin, bundle: true, platform: 'node', outfile })
      const steps: [string][] = await node(temp, outfile)
      expect(steps.map(([result]) => result)).toEqual(['miss', 'miss', 'hit', 'miss'])
    },
  )

  test.each(['mts', 'cts'])('has types for a .%s file', (extension) =>
    expectTypes(at('packed'), extension, ENTRY_POINTS),
  )

  describe('keeps what release 0.1 promised', () => {
    const postgres = postgresForSuite()

    test.each(['module', 'commonjs'])('a program of type %s compiles and passes', async (type) => {
      const folder = at(`packed/v0.1-${type}`)
      await cp(at('packed/v0.1'), folder, { recursive: true })
      await writeFile(join(folder, 'package.json'), JSON.stringify({ type }))
      await run(folder, tool('tsc'))
      const [redis, database] = [await startRedis(), await postgres().database()]
      const servers = [String(redis.port), JSON.stringify(database.config)]
      const report = await run(
        folder,
        process.execPath,
        '--test-reporter=tap',
        'main.js',
        ...servers,
      )
      expect(report).toMatch(/^# pass 87\n# fail 0$/m)
    })

    test('all that an app stored is served with no render, until it is invalidated', async () => {
      const fixture = join(ROOT, 'test/fixtures/app-v1.json')
      const { answers } = JSON.parse(await readFile(fixture, 'utf8'))
      expect(await node(at('packed'), 'stored-v1.cjs', fixture)).toEqual({
        answers,
        renders: 0,
        errors: [],
        outlivedInvalidation: [],
      })
    })
  })

  test.each(['module', 'commonjs'])(
    'a %s program that uses what came later passes',
    async (type) => {
      const folder = at(`packed/v0.2-${type}`)
      for (const each of ['v0.1', 'v0.2'])
        await cp(at(`packed/${each}`), join(folder, each), { recursive: true })
      await writeFile(join(folder, 'package.json'), JSON.stringify({ type }))
      await run(join(folder, 'v0.2'), tool('tsc'))
      const report = await run(folder, process.execPath, '--test-reporter=tap', 'v0.2/main.js')
      expect(report).toMatch(/^# pass 17\n# fail 0$/m)
    },
  )

  test('passes publint', async () => {
    expect(await run(temp, tool('publint'), '--strict', tarball())).toContain('All good')
  })

  test('passes attw', async () => {
    expect(await run(temp, tool('attw'), tarball())).toContain('No problems found')
  })
})

describe('an install from a git URL', { timeout: INSTALL_TIMEOUT }, () => {
  beforeAll(() => createConsumer(at('git'), `git+${pathToFileURL(at('source'))}`), INSTALL_TIMEOUT)

  test('brings no peer and needs none to load', async () => {
    expect(PEERS.filter((peer) => existsSync(at(`git/node_modules/${peer}`)))).toEqual([])
    const { names } = await node(at('git'), 'inspect.cjs', 'import', manifest.name)
    expect(names).toContain('createOutputCache')
  })

  test('has maps that lead to its sources', () => expectMaps(at('git')))

  test('has a session store for Koa without express-session, and says what Express lacks', async () => {
    const program = `
      const { expressSessionStore, koaSessionStore } = require('${manifest.name}/session')
      koaSessionStore()
      expressSessionStore()`
    await expect(run(at('git'), process.execPath, '-e', program)).rejects.toThrow(
      /OutputCacheError: expressSessionStore needs the package express-session/,
    )
    const stdin = { contents: program, resolveDir: at('git') }
    const bundled = await build({ stdin, bundle: true, platform: 'node', write: false })
    expect(bundled.warnings).toEqual([])
  })

  test('serves a hit and has types under Express 4 and Koa 2', async () => {
    await install(at('git'), ...OLDER_MAJORS, 'hono@4.8.0', developedWith('@types/node'))
    await expectHits(at('git'), 'require')
    await expectTypes(at('git'), 'cts', [])
  })
})
