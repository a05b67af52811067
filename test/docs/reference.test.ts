import { describe, expect, onTestFinished, test } from 'vitest'
import { createOutputCache, memoryStore } from '../../src/index.js'
import { CACHE_DEFAULTS, offered, offeredBy, POLICY_DEFAULTS } from '../config/code-options.js'
import { names, read, table } from './pages.js'

const PAGE = 'docs/reference.md'
const listed = (heading: string) => names(PAGE, heading).sort()

/** The members of a union of strings, which exists only in the source. */
const union = (file: string) =>
  [...read(file).matchAll(/^ {2}\| '(.+)'$/gm)].map((match) => match[1]!).sort()

function defaultIn(cell: string): unknown {
  if (cell === 'none') return undefined
  if (cell.startsWith('`')) return JSON.parse(cell.slice(1, -1).replaceAll("'", '"'))
  const [, number, unit] = /^([\d,]+)(?: (MiB|s|characters))?$/.exec(cell) ?? []
  return number ? Number(number.replaceAll(',', '')) * (unit === 'MiB' ? 2 ** 20 : 1) : cell
}

const defaults = (heading: string) =>
  table(PAGE, heading).map(([name, cell]) => [name!.slice(1, -1), defaultIn(cell!)] as const)

describe('the docs list every', () => {
  test('option', () => {
    expect(listed('Cache options')).toEqual(offered({ '?': 1 }))
    expect(listed('Policy options')).toEqual(offered({ defaults: { '?': 1 } }))
    expect(listed('Memory store')).toEqual(offeredBy(() => memoryStore({ '?': 1 } as never)))
  })

  test('method, event and statistic', () => {
    const cache = createOutputCache()
    onTestFinished(() => cache.close())
    expect(listed('Methods')).toEqual(Object.keys(cache).sort())
    expect(listed('Events')).toEqual(offeredBy(() => cache.on('?' as never, () => {})))
    expect(listed('Statistics')).toEqual(Object.keys(cache.stats()).sort())
  })

  test('per-response call', () => {
    const calls = read('src/output/api/response-cache.ts').match(/(?<=^ {2})\w+(?=\()/gm)!
    expect(listed('Per response')).toEqual(calls.sort())
  })

  test('error code', () => {
    expect(listed('Errors')).toEqual(union('src/errors.ts'))
  })

  test('reason', () => {
    const headings = [
      'Requests that go around the cache',
      'Responses that are not stored',
      'Limits',
    ]
    const documented = new Set(
      headings.flatMap((heading) => names('docs/troubleshooting.md', heading)),
    )
    expect([...documented].sort()).toEqual(union('src/observe/reasons.ts'))
  })
})

describe('the documented default is that of the code', () => {
  test.each(defaults('Policy options'))('policy option %s', (name, value) => {
    expect(POLICY_DEFAULTS).toHaveProperty(name)
    expect(value).toEqual(POLICY_DEFAULTS[name])
  })

  const inWords = ['profiles', 'defaults', 'layers', 'ignoreCookies', 'limits', 'now']
  const values = defaults('Cache options').filter(([name]) => !inWords.includes(name))
  test.each(values)('cache option %s', (name, value) => {
    expect(value).toEqual(CACHE_DEFAULTS[name])
  })

  test('limits', () => {
    const documented = table('docs/troubleshooting.md', 'Limits').map(([, option, cell]) => [
      /(\w+)`/.exec(option!)![1],
      defaultIn(cell!),
    ])
    const { maxBodyBytes, limits } = CACHE_DEFAULTS
    expect(Object.fromEntries(documented)).toEqual({ maxBodyBytes, ...limits })
  })

  test('the memory store, also in the README', () => {
    const { maxBytes } = Object.fromEntries(defaults('Memory store'))
    expect(createOutputCache().stats().layers).toMatchObject([{ name: 'memory', maxBytes }])
    expect(read('README.md')).toContain(`store is ${Number(maxBytes) / 2 ** 20} MiB`)
    expect(read('README.md')).toContain(`over ${CACHE_DEFAULTS.maxBodyBytes / 2 ** 20} MiB`)
  })
})

test('the README names the oldest Node that the package takes', () => {
  const oldest = JSON.parse(read('package.json')).engines.node.slice(2)
  expect(read('README.md')).toContain(`needs Node ${oldest} or later`)
})
