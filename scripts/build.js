// Builds the ES module and CommonJS copies of the package, each with its own declarations and maps.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))
const dist = join(root, 'dist')
const typescript = dirname(createRequire(import.meta.url).resolve('typescript/package.json'))

function compile(folder, ...flags) {
  const project = ['--project', join(root, 'tsconfig.build.json'), '--outDir', join(dist, folder)]
  execFileSync(process.execPath, [join(typescript, 'bin/tsc'), ...project, ...flags], {
    stdio: 'inherit',
  })
}

/** Removes the declarations that no entry point leads to, which no program can import. */
function pruneDeclarations() {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const declarationOf = (file) => file.replace(/\.(c?)js$/, '.d.$1ts')
  const entries = Object.values(exports).flatMap((each) => (each.import ? Object.values(each) : []))
  const reached = new Set(entries.map((file) => declarationOf(join(root, file))))
  for (const file of reached) {
    for (const [, path] of readFileSync(file, 'utf8').matchAll(/['"](\.\.?\/[^'"]+\.c?js)['"]/g))
      reached.add(declarationOf(join(dirname(file), path)))
  }
  for (const name of readdirSync(dist, { recursive: true })) {
    const file = join(dist, name)
    if (!/\.d\.c?ts$/.test(file) || reached.has(file)) continue
    rmSync(file)
    rmSync(`${file}.map`)
  }
}

rmSync(dist, { recursive: true, force: true })
compile('esm')
compile('cjs', '--module', 'commonjs', '--moduleResolution', 'bundler')
pruneDeclarations()
// Node and TypeScript take a file's module kind from the nearest package.json.
writeFileSync(join(dist, 'cjs/package.json'), '{ "type": "commonjs", "sideEffects": false }\n')
