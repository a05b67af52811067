// Fails where an import points up the layers, closes a cycle (of types too), or brings a framework
// or Node's HTTP server where it does not belong.
// Usage: node scripts/check-imports.js [project folder]
import { readdirSync, readFileSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { join, posix } from 'node:path'
import { fileURLToPath } from 'node:url'

/**
 * From the top. A part imports its own files and those of later rows, never its neighbours'. A file
 * belongs to the longest name that starts its path.
 */
const LAYERS = [
  ['adapters/'],
  ['src/index.ts', 'src/testing/', 'src/cdn/', 'src/metrics/', 'src/inspector/'],
  ['src/cache.ts', 'src/config/'],
  ['src/output/', 'src/data/'],
  ['src/policy/', 'src/observe/'],
  ['src/dependencies/'],
  ['src/store/', 'src/http/'],
  ['src/options/'],
  ['src/errors.ts', 'src/maybe-promise.ts'],
]
const FRAMEWORK = /^(express|koa|@koa|fastify|hono|@nestjs|rxjs)\b/
const NODE_HTTP = /^(node:)?http[s2]?$/
/** The folders that may know Node's `req` and `res`, or their types. */
const NODE_HTTP_FOLDERS = ['adapters/', 'src/output/node/', 'src/inspector/']
const STATEMENT = /^(?:import|export)\s+(?:[\w\s{},*$]*\sfrom\s+)?'([^']+)'/gm
const CALL = /\b(?:import|require)\('([^']+)'\)/g

const root = process.argv[2] ?? fileURLToPath(new URL('..', import.meta.url))
const parts = LAYERS.flatMap((names, row) => names.map((name) => ({ name, row })))
parts.sort((a, b) => b.name.length - a.name.length)
const partOf = (file) => parts.find(({ name }) => file.startsWith(name))

function importsOf(file) {
  const source = readFileSync(join(root, file), 'utf8')
  const imports = []
  for (const match of [...source.matchAll(STATEMENT), ...source.matchAll(CALL)]) {
    const name = match[1]
    const isLocal = name.startsWith('.')
    const path = posix.join(posix.dirname(file), name).replace(/\.(c?)js$/, '.$1ts')
    imports.push({ target: isLocal ? path : name, isLocal })
  }
  return imports
}

function brokenRule(file, part, { target, isLocal }) {
  if (isLocal) {
    const other = partOf(target)
    return other === part || other?.row > part.row ? '' : `it is not below ${part.name}`
  }
  if (target.startsWith('http-output-cache')) return 'the package imports itself by relative paths'
  if (part.name !== 'adapters/' && FRAMEWORK.test(target)) return 'only adapters know a framework'
  if (part.name === 'src/http/' && isBuiltin(target)) return 'src/http/ does no I/O'
  if (NODE_HTTP.test(target) && !NODE_HTTP_FOLDERS.some((folder) => file.startsWith(folder))) {
    return `only ${NODE_HTTP_FOLDERS.join(', ')} know Node's HTTP`
  }
  return ''
}

function directionFaults(graph) {
  return [...graph].flatMap(([file, imports]) => {
    const part = partOf(file)
    if (!part) return [`${file} is in no layer: add it to scripts/check-imports.js`]
    return imports
      .map((each) => [each.target, brokenRule(file, part, each)])
      .filter(([, rule]) => rule)
      .map(([target, rule]) => `${file} imports ${target}: ${rule}`)
  })
}

function cycles(graph) {
  const found = []
  const done = new Set()
  function visit(file, trail) {
    if (trail.includes(file)) {
      found.push(`Cycle: ${[...trail.slice(trail.indexOf(file)), file].join(' -> ')}`)
    } else if (!done.has(file)) {
      for (const { target } of graph.get(file) ?? []) visit(target, [...trail, file])
      done.add(file)
    }
  }
  for (const file of graph.keys()) visit(file, [])
  return found
}

const files = ['adapters', 'src']
  .flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true }).map((path) => `${folder}/${path}`),
  )
  .map((path) => path.replaceAll('\\', '/'))
  .filter((path) => /\.c?ts$/.test(path))
  .sort()
const graph = new Map(files.map((file) => [file, importsOf(file)]))
const faults = [...directionFaults(graph), ...cycles(graph)]
for (const fault of faults) console.error(fault)
if (faults.length > 0) process.exitCode = 1
else console.log(`Checked the imports of ${files.length} files.`)
