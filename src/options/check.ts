import { inspect, types } from 'node:util'
import { distance } from 'fastest-levenshtein'
import ms from 'ms'
import { type ErrorCode, OutputCacheError } from '../errors.js'

/** Seconds, as a number or a numeric string, or text such as `'90s'`, `'5m'` or `'1 hour'`. */
export type Duration = number | string

/** An array, or a string split on `;` or `,`. */
export type List = string | readonly string[]

/** Checks one option and returns its normal form. `option` is its path, for the error message. */
export type Check<T> = (value: unknown, option: string) => T

export type Checked<Shape> = {
  [Name in keyof Shape]?: Shape[Name] extends Check<infer T> ? T : never
}

/** The largest `max-age` that every cache must understand (RFC 9111 §1.2.2), in milliseconds. */
const LONGEST_DURATION = 2 ** 31 * 1000
/** `setTimeout` fires at once when given more. */
export const LONGEST_TIMER = 2 ** 31 - 1

export function invalid(option: string, got: unknown, expected: string, hint = ''): never {
  const shown = inspect(got, {
    depth: 1,
    breakLength: Number.POSITIVE_INFINITY,
  })
  throw new OutputCacheError(
    'ERR_OUTPUT_CACHE_INVALID_OPTION',
    `Invalid option "${option}": got ${shown}, expected ${expected}.${hint}`,
    { option },
  )
}

/** As `invalid`, for a value that may hold a secret. */
export function invalidSecret(option: string, expected: string): never {
  const message = `Invalid option "${option}": expected ${expected}.`
  throw new OutputCacheError('ERR_OUTPUT_CACHE_INVALID_OPTION', message, { option })
}

export function conflict(option: string, problem: string): never {
  throw new OutputCacheError('ERR_OUTPUT_CACHE_CONFLICT', `Option "${option}" ${problem}.`, {
    option,
  })
}

/** Throws for a name that is not among `known`. */
export function unknownName(
  code: ErrorCode,
  { kind, name, option }: { kind: string; name: string; option: string },
  known: readonly string[],
): never {
  const where = option === name ? '' : ` in "${option}"`
  const expected = known.length > 0 ? `Expected one of: ${known.join(', ')}.` : 'None is defined.'
  const message = `Unknown ${kind} "${name}"${where}.${didYouMean(name, known)} ${expected}`
  throw new OutputCacheError(code, message, { option })
}

function didYouMean(name: string, known: readonly string[]): string {
  const [nearest] = known
    .map((each) => ({
      each,
      edits: distance(name.toLowerCase(), each.toLowerCase()),
    }))
    .filter(({ edits }) => edits <= Math.max(2, name.length / 3))
    .sort((a, b) => a.edits - b.edits)
  return nearest ? ` Did you mean "${nearest.each}"?` : ''
}

export const boolean: Check<boolean> = (value, option) =>
  typeof value === 'boolean' ? value : invalid(option, value, 'true or false')

export const text: Check<string> = (value, option) =>
  typeof value === 'string' && value !== '' ? value : invalid(option, value, 'a non-empty string')

export const count: Check<number> = (value, option) => {
  const number = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value
  return Number.isSafeInteger(number) && (number as number) > 0
    ? (number as number)
    : invalid(option, value, 'a whole number above 0')
}

/** Returns milliseconds. */
export const duration: Check<number> = (value, option) => {
  const length = typeof value === 'string' ? parseDuration(value.trim()) : toMilliseconds(value)
  return length >= 0 && length <= LONGEST_DURATION
    ? length
    : invalid(option, value, "a duration: seconds from 0 to 2^31, or text such as '90s' or '5m'")
}

function toMilliseconds(seconds: unknown): number {
  return typeof seconds === 'number' && seconds >= 0 ? Math.round(seconds * 1000) : Number.NaN
}

function parseDuration(value: string): number {
  // `ms` would read a bare number as milliseconds.
  if (/^(\d+\.?\d*|\.\d+)$/.test(value)) return toMilliseconds(Number(value))
  return value === '' ? Number.NaN : Math.round(ms(value as ms.StringValue))
}

/** Returns milliseconds since the epoch. */
export const date: Check<number> = (value, option) => {
  const usable = types.isDate(value) || typeof value === 'number' || typeof value === 'string'
  const time = usable ? new Date(value).getTime() : Number.NaN
  return Number.isNaN(time) ? invalid(option, value, 'a date') : time
}

export const list: Check<string[]> = (value, option) => {
  const members: unknown = typeof value === 'string' ? value.split(/[;,]/) : value
  if (!Array.isArray(members) || members.some((member) => typeof member !== 'string')) {
    invalid(option, value, "a list: an array of strings, or a string split on ';' or ','")
  }
  return [...new Set((members as string[]).map((member) => member.trim()).filter(Boolean))]
}

/** RFC 9110 §5.6.2, less the `*` that would mean "everything" in `Vary`. */
const TOKEN = /^[!#$%&'+.^_`|~\w-]+$/

export const headerNames: Check<string[]> = (value, option) =>
  list(value, option).map((name) =>
    TOKEN.test(name) ? name.toLowerCase() : invalid(option, name, 'a header name'),
  )

export function oneOf<const T extends string>(values: readonly T[]): Check<T> {
  return (value, option) => {
    const given = typeof value === 'string' ? value.trim() : ''
    return (
      values.find((each) => each.toLowerCase() === given.toLowerCase()) ??
      invalid(option, value, `one of ${values.join(', ')}`, given && didYouMean(given, values))
    )
  }
}

export function callback<T>(): Check<T> {
  return (value, option) =>
    typeof value === 'function' ? (value as T) : invalid(option, value, 'a function')
}

/** A name that is a key of `known`. */
export function nameIn(kind: string, known: ReadonlyMap<string, unknown>): Check<string> {
  return (value, option) => {
    const name = text(value, option).trim()
    if (known.has(name)) return name
    return unknownName('ERR_OUTPUT_CACHE_INVALID_OPTION', { kind, name, option }, [...known.keys()])
  }
}

export function entriesOf(value: unknown, option: string): [string, unknown][] {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) {
    invalid(option || 'options', value, 'an object')
  }
  return Object.entries(value)
}

/** An object whose keys the user chooses. */
export function named<T>(check: Check<T>): Check<Map<string, T>> {
  return (value, option) =>
    new Map(
      entriesOf(value, option).map(([name, each]) => [name, check(each, `${option}.${name}`)]),
    )
}

/** An object with known keys. One that is `undefined` counts as left out. */
export function object<Shape extends Record<string, Check<unknown>>>(
  shape: Shape,
): Check<Checked<Shape>> {
  return (value, path) => {
    const checked: Record<string, unknown> = {}
    for (const [name, each] of entriesOf(value, path)) {
      const option = path ? `${path}.${name}` : name
      const check = Object.hasOwn(shape, name) ? shape[name] : undefined
      if (!check) {
        const unknown = { kind: 'option', name, option }
        unknownName('ERR_OUTPUT_CACHE_UNKNOWN_OPTION', unknown, Object.keys(shape))
      }
      if (each !== undefined) checked[name] = check(each, option)
    }
    return checked as Checked<Shape>
  }
}
