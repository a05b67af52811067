import { spawnSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { ROOT, read, table } from './pages.js'

test('the stored formats are listed with their versions and fixtures', () => {
  const rows = table('docs/architecture.md', 'Stored formats')
  const target = (cell: string) => /\(\.\.\/(.*)\)/.exec(cell)![1]!
  for (const [, version, code, fixture] of rows) {
    expect(/^const (?:FORMAT|\w*VERSION) = (\d+)$/m.exec(read(target(code!)))?.[1]).toBe(version)
    expect(target(fixture!)).toContain(`-v${version}.`)
  }
  const fixtures = readdirSync(join(ROOT, 'test/fixtures')).filter((name) => /-v\d+\./.test(name))
  const family = (name: string) => /([\w-]+)-v\d+\./.exec(name)![1]
  expect(new Set(rows.map((row) => family(row[3]!)))).toEqual(new Set(fixtures.map(family)))
})

describe('the import check', () => {
  function check(files: Record<string, string>) {
    const folder = mkdtempSync(join(tmpdir(), 'output-cache-imports-'))
    onTestFinished(() => rmSync(folder, { recursive: true }))
    const adapter = "import type { A } from 'express'\nimport { b } from '../src/cache.js'"
    for (const [path, text] of Object.entries({ 'adapters/a.ts': adapter, ...files })) {
      mkdirSync(dirname(join(folder, path)), { recursive: true })
      writeFileSync(join(folder, path), text)
    }
    const script = join(ROOT, 'scripts/check-imports.js')
    return spawnSync(process.execPath, [script, folder], { encoding: 'utf8' })
  }

  test('passes imports that go down, and node:http where it belongs', () => {
    const result = check({
      'src/output/a.ts': "import { b } from './node/b.js'\nimport { c } from '../store/c.js'",
      'src/output/node/b.ts': "import { ServerResponse } from 'node:http'",
      'src/inspector/a.ts': "import type { ServerResponse } from 'node:http'",
    })
    expect(result).toMatchObject({ status: 0, stderr: '' })
  })

  test.each([
    ['src/store/a.ts', "import type {\n  A,\n} from '../output/a.js'", 'not below src/store/'],
    ['src/data/a.ts', "export * from '../output/a.js'", 'not below src/data/'],
    ['src/output/a.ts', "const a = import('../metrics/index.js')", 'not below src/output/'],
    ['src/output/a.ts', "import type { Context } from 'koa'", 'only adapters know a framework'],
    ['src/http/a.ts', "import 'node:fs'", 'does no I/O'],
    ['src/store/a.ts', "import http from 'node:http'", "know Node's HTTP"],
    ['src/output/a.ts', "import type { ServerResponse } from 'node:http'", "know Node's HTTP"],
    ['src/output/serve/a.ts', "import { constants } from 'node:http2'", "know Node's HTTP"],
    ['src/policy/a.ts', "type A = import('http').ServerResponse", "know Node's HTTP"],
    ['src/data/a.ts', "export type { Server } from 'node:https'", "know Node's HTTP"],
    ['src/observe/a.cts', "const http = require('node:http')", "know Node's HTTP"],
    ['src/http/a.ts', "import type { IncomingHttpHeaders } from 'node:http'", 'does no I/O'],
    ['src/new/a.ts', '', 'is in no layer'],
  ])('fails %s with %j', (path, text, message) => {
    expect(check({ [path]: text })).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(message),
    })
  })

  test.each([
    ['src/data', "export { a } from './a.js'"],
    ['src/data', "import type { A } from './a.js'"],
    ['src/policy', "type A = import('./a.js').A"],
    ['src/output', "export type { A } from './a.js'"],
  ])('fails a cycle in %s that %j closes', (folder, text) => {
    const [a, b] = [`${folder}/a.ts`, `${folder}/b.ts`]
    const result = check({ [a]: "import { b } from './b.js'", [b]: text })
    expect(result).toMatchObject({ status: 1, stderr: `Cycle: ${a} -> ${b} -> ${a}\n` })
  })
})
