// The kinds of value that only the output cache's options have.
import * as check from '../options/check.js'
import { inCode, list, text } from '../options/kinds.js'
import type { Kind } from '../options/table.js'
import type { CacheRequest, Callbacks, Validator, VaryFunction } from './callbacks.js'

export type RequestFunction = (request: CacheRequest<unknown>) => unknown

export const params: check.Check<'*' | string[]> = (value, option) => {
  const names = check.list(value, option)
  const keyword = names.find((name) => name === '*' || name.toLowerCase() === 'none')
  if (keyword === undefined) return names
  if (names.length > 1) {
    check.invalid(option, value, `'${keyword}' alone, or a list of names without it`)
  }
  return keyword === '*' ? '*' : []
}

export const paramNames: Kind<'*' | readonly string[], unknown> = {
  ...list,
  check: params,
  form: { words: ['*', 'none'] },
}

export const cookieNames: Kind<readonly string[], unknown> = {
  ...list,
  check: (value, option) =>
    check
      .list(value, option)
      .map((name) => (/[\s;=*]/.test(name) ? check.invalid(option, name, 'a cookie name') : name)),
}

export const headerPatterns: Kind<readonly string[], unknown> = {
  ...list,
  check: (value, option) =>
    check.list(value, option).map((pattern) => {
      check.headerNames(pattern.replaceAll('*', 'x'), option)
      return pattern.toLowerCase()
    }),
}

export const customVary: Kind<string | VaryFunction<unknown>, Callbacks> = {
  ...text,
  form: { namesIn: 'customVary' },
  check(value, option, known) {
    if (typeof value === 'function') return value as VaryFunction<unknown>
    if (typeof value === 'string' && value.trim().toLowerCase() === 'browser') return 'browser'
    const names = new Map([['browser', undefined], ...known.customVary])
    return check.nameIn('custom vary', names)(value, option)
  },
}

export const varyFunctions = inCode<Callbacks['customVary']>((value, option) => {
  const functions = check.named(check.callback<VaryFunction<unknown>>())(value, option)
  const browser = functions.get('browser')
  if (browser) check.invalid(`${option}.browser`, browser, 'another name: this one is built in')
  return functions
})

export const validators: Kind<readonly Validator<unknown>[], Callbacks> = {
  ...list,
  form: { namesIn: 'validators' },
  check: (value, option, known) =>
    (typeof value === 'string' ? check.list(value, option) : [value].flat()).map(
      (each) =>
        (typeof each === 'string'
          ? known.validators.get(check.nameIn('validator', known.validators)(each, option))
          : check.callback()(each, option)) as Validator<unknown>,
    ),
}

export const tags: Kind<readonly string[] | RequestFunction, unknown> = {
  ...list,
  check: (value, option) =>
    typeof value === 'function' ? (value as RequestFunction) : check.list(value, option),
}

const METHODS = ['GET', 'HEAD', 'POST'] as const

export const methods: Kind<readonly string[], unknown> = {
  ...list,
  form: { words: METHODS },
  check(value, option) {
    const names = check.list(value, option).map((name) => check.oneOf(METHODS)(name, option))
    if (names.length === 0) check.invalid(option, value, `at least one of ${METHODS.join(', ')}`)
    return names
  },
}

const STATUS = { type: 'integer', minimum: 200, maximum: 599, not: { enum: [206, 304] } } as const
const MEMBER = {
  anyOf: [STATUS, { type: 'string', pattern: '^(?!206|304)[2-5][0-9]{2}$' }],
} as const

export const statuses: Kind<readonly number[], unknown> = {
  form: 'numeric',
  schema: { anyOf: [{ type: 'string' }, STATUS, { type: 'array', minItems: 1, items: MEMBER }] },
  check(value, option) {
    const codes = check.list([value].flat().join(), option).map(Number)
    const storable = (code: number): boolean =>
      Number.isInteger(code) && code >= 200 && code <= 599 && code !== 206 && code !== 304
    return codes.length > 0 && codes.every(storable)
      ? codes
      : check.invalid(option, value, 'a list of statuses from 200 to 599, other than 206 and 304')
  },
}
