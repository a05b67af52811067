import { expect, test } from 'vitest'
import { compileErrors } from '../types/compile.js'
import { type PublicDeclaration, publicDeclarations } from './declarations.js'
import { read } from './pages.js'

const ENTRY_POINTS: Record<string, [string]> = JSON.parse(read('tsconfig.json')).compilerOptions
  .paths

/** The members of other libraries' clients, which the package describes by their shape. */
const FOREIGN = /^(IoredisShape|NodeRedisShape|PostgresPool|PostgresClient)\./
/** What the cache, a session library or the language calls, and a user does not. */
const NOT_CALLED_BY_USERS = [
  /^(Store|Subscription|Cdn|ChangeSource|OutputCacheOptionsFactory|DataSerializer|\w+Options)\./,
  /^(BaseStore|RouteDecorator)\./,
  /^\w+SessionStore\.(get|set|touch)$/,
]

const declarations = publicDeclarations(ENTRY_POINTS).filter(({ name }) => !FOREIGN.test(name))
const options = declarations.filter(({ name }) => /^(\w+Options|DependsOn)\.\w+$/.test(name))
const prose = ({ comment }: PublicDeclaration) => comment.split('@example')[0]!
const examples = ({ comment }: PublicDeclaration) => comment.split('@example\n').slice(1)
const places = (some: PublicDeclaration[]) => some.map((d) => `${d.file}:${d.line} ${d.name}`)

test('the walk finds exports, members, inherited options and additions to frameworks', () => {
  expect(declarations.map(({ name }) => name)).toEqual(
    expect.arrayContaining([
      ...['redisStore', 'fastifyCache', 'DataCache.getOrAdd', 'ExpressCached.()'],
      ...['VaryOptions.varyByHost', 'OutputCacheError.code', 'FastifyReply.outputCache'],
    ]),
  )
  expect(options.find(({ name }) => name === 'PolicyOptions.duration')).toMatchObject({
    isOptional: true,
    type: 'Duration',
  })
})

test('every public declaration has a comment', () => {
  expect(places(declarations.filter((each) => !prose(each)))).toEqual([])
})

test('every option that can be left out states its default', () => {
  const lacking = options.filter((each) => each.isOptional && !prose(each).includes('Default:'))
  expect(places(lacking)).toEqual([])
})

test('every duration states its unit', () => {
  const durations = options.filter(({ type }) => /\bDuration\b/.test(type))
  expect(places(durations.filter((each) => !/seconds,\sor\stext/.test(prose(each))))).toEqual([])
})

test('every function and method that a user calls has an example', () => {
  const called = declarations.filter(
    ({ name, isValue }) => isValue && !NOT_CALLED_BY_USERS.some((each) => each.test(name)),
  )
  expect(places(called.filter((each) => examples(each).length === 0))).toEqual([])
})

test('an example with a decorator is fenced, so that editors do not take that for a tag', () => {
  const isBare = (code: string) => /(^|\s)@\w/.test(code) && !code.startsWith('```')
  expect(places(declarations.filter((each) => examples(each).some(isBare)))).toEqual([])
})

test('every example compiles', { timeout: 120_000 }, async () => {
  const files = declarations.flatMap((each) =>
    examples(each).map((code, index) => [
      `${each.name}.${each.line}.${index}.ts`,
      code.replace(/^```.*/gm, ''),
    ]),
  )
  const exported = declarations
    .filter(({ name, isValue }) => isValue && !name.includes('.'))
    .map(({ name, entry }) => `declare const ${name}: typeof import('${entry}').${name}`)
  const errors = await compileErrors(
    {
      ...Object.fromEntries(files),
      'exports.d.ts': [...new Set(exported)].join('\n'),
      'ambient.d.ts': read('test/docs/tsdoc-ambient.d.ts'),
      'wrong.ts': "memoryStore({ maxBytes: 'plenty' })",
    },
    // NestJS needs these.
    { experimentalDecorators: true },
  )
  expect(errors).toEqual([expect.stringMatching(/^wrong\.ts.*'number'/)])
})
