import { evaluate, parse } from '@humanwhocodes/momoa'
import { Ajv } from 'ajv'
import { expect, test } from 'vitest'
import { schema as generated } from '../../scripts/schema.js'
import { FILE } from '../../src/config/load.js'
import { loadConfig } from '../../src/index.js'
import { POLICY } from '../../src/policy/table.js'
import { read, samples } from '../docs/pages.js'
import { CACHE_DEFAULTS, offered, POLICY_DEFAULTS } from './code-options.js'
import { save } from './files.js'

const schema = JSON.parse(read('config.schema.json'))
const policy = schema.definitions.policy
const isValid = new Ajv({ keywords: ['allowComments', 'allowTrailingCommas'] }).compile(schema)
const namesIn = ({ properties }) => Object.keys(properties).sort()

function isLoaded(content: object): boolean {
  try {
    return Boolean(loadConfig(save(content)))
  } catch (error) {
    // The schema looks at one option at a time.
    return (error as { code: string }).code === 'ERR_OUTPUT_CACHE_CONFLICT'
  }
}

test('is what `npm run schema` writes', () => {
  expect(schema).toEqual(generated)
})

test('has the options of the code that are plain data', () => {
  const plain = offered({ '?': 1 }).filter((name) => FILE[name]!.kind.form !== 'code')
  expect(namesIn(schema)).toEqual(['$schema', ...plain])
  expect(namesIn(policy)).toEqual(
    offered({ defaults: { '?': 1 } }).filter((name) => POLICY[name].kind.form !== 'code'),
  )
  expect(namesIn(schema.properties.limits)).toEqual(offered({ limits: { '?': 1 } }))
  expect(namesIn(policy.properties.dependsOn)).toEqual(
    offered({ defaults: { dependsOn: { '?': 1 } } }),
  )
})

test.each(['location', 'credentials', 'priority'])('has the values of %s', (name) => {
  expect(policy.properties[name].enum.toSorted()).toEqual(offered({ defaults: { [name]: '?' } }))
})

test('has the defaults of the code', () => {
  for (const [{ properties }, actual] of [
    [schema, CACHE_DEFAULTS],
    [schema.properties.limits, CACHE_DEFAULTS.limits],
    [policy, POLICY_DEFAULTS],
  ]) {
    const stated = Object.entries<any>(properties).filter(([, each]) => 'default' in each)
    expect(stated).not.toEqual([])
    for (const [name, each] of stated) expect([name, each.default]).toEqual([name, actual[name]])
  }
})

/** One file for each option that a file can hold, with that option at `value`. */
const filesWith = (value: unknown): object[] => [
  ...namesIn(schema)
    .slice(1)
    .map((name) => ({ [name]: value })),
  ...namesIn(schema.properties.limits).map((name) => ({ limits: { [name]: value } })),
  ...namesIn(policy).map((name) => ({ profiles: { page: { [name]: value } } })),
  ...namesIn(policy.properties.dependsOn).map((name) => ({
    defaults: { dependsOn: { [name]: value } },
  })),
]

// The schema does not look inside a list or know the names of profiles, so it takes more text.
test('takes all the text that loadConfig takes, in its documented letter case', () => {
  const texts = ['', 'a', 'a; b', '*', 'none', 'true', '200', '5m', 'GET', 'server', 'db:table']
  const loaded = [...texts, [], ...texts.map((text) => [text])].flatMap(filesWith).filter(isLoaded)
  expect(loaded.length).toBeGreaterThan(200)
  expect(loaded.filter((file) => !isValid(file))).toEqual([])
})

test('takes the kinds of value that loadConfig takes', () => {
  const values = [true, 0, 200, 304, 1.5, -1, 2 ** 31 + 1, null, {}, { a: 1 }, [200], [304], [true]]
  const files = values.flatMap(filesWith)
  for (const keys of [[{ key: 'a', region: 'b' }], [{ region: 'b' }], [{ key: 'a', other: 1 }]]) {
    files.push({ defaults: { dependsOn: { keys } } })
  }
  const durations = ['60', '.5', '90s', '1 hour', '2 days', 'soon', '', '-5s']
  files.push(...durations.map((duration) => ({ defaults: { duration } })), { durations: 5 })
  expect(files.filter((file) => isValid(file) !== isLoaded(file))).toEqual([])
})

test("takes the sample and the docs' file, as loadConfig does", () => {
  const inDocs = samples('docs/configuration.md', 'jsonc')[0]!.code
  for (const text of [read('test/config/sample.json'), inDocs]) {
    expect(isValid(evaluate(parse(text, { mode: 'jsonc', allowTrailingCommas: true })))).toBe(true)
    expect(Object.keys(loadConfig(save(text)).profiles)).toHaveLength(2)
  }
})
