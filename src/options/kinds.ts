// The common kinds of option. Each joins a check, a spelling in files and a piece of the schema.
import * as check from './check.js'
import { checkOf, defaultsOf, type Filled, type Kind, type Table } from './table.js'

type CodeKind<Value> = Kind<Value, unknown> & { readonly form: 'code' }

export const boolean: Kind<boolean, unknown> = {
  check: check.boolean,
  form: 'boolean',
  schema: { anyOf: [{ type: 'boolean' }, { type: 'string', pattern: '^(true|false)$' }] },
}

export const text: Kind<string, unknown> = {
  check: check.text,
  form: 'asGiven',
  schema: { type: 'string', minLength: 1 },
}

export const count: Kind<number, unknown> = {
  check: check.count,
  form: 'numeric',
  schema: {
    anyOf: [
      { type: 'integer', minimum: 1 },
      { type: 'string', pattern: '^[1-9][0-9]*$' },
    ],
  },
}

const UNITS =
  'milliseconds?|msecs?|ms|seconds?|secs?|s|minutes?|mins?|m|hours?|hrs?|h|days?|d|weeks?|w|years?|yrs?|y'

/** Its normal form is milliseconds. */
export const duration: Kind<number, unknown> = {
  check: check.duration,
  form: 'numeric',
  schema: {
    anyOf: [
      { type: 'number', minimum: 0, maximum: 2 ** 31 },
      { type: 'string', pattern: `^[0-9]*\\.?[0-9]+ *(${UNITS})?$` },
    ],
    examples: [60, '90s', '5m', '1 hour'],
  },
}

export const list: Kind<readonly string[], unknown> = {
  check: check.list,
  form: 'asGiven',
  schema: { anyOf: [{ type: 'string' }, { type: 'array', items: { type: 'string' } }] },
}

export const headerNames: Kind<readonly string[], unknown> = { ...list, check: check.headerNames }

export function oneOf<const Word extends string>(words: readonly Word[]): Kind<Word, unknown> {
  return { check: check.oneOf(words), form: { words } }
}

/** A value that no file can hold, such as a store. */
export function inCode<Value>(checkValue: check.Check<Value>): CodeKind<Value> {
  return { check: checkValue, form: 'code' }
}

export function callback<Callback>(): CodeKind<Callback> {
  return inCode(check.callback<Callback>())
}

/** Functions under names that the user chooses. */
export function callbacks<Callback>(): CodeKind<ReadonlyMap<string, Callback>> {
  return inCode(check.named(check.callback<Callback>()))
}

/** An object of further options, in which those that are left out get their defaults. */
export function group<Rows extends Table<unknown>>(rows: Rows): Kind<Filled<Rows>, unknown> {
  return {
    check: (value, option, known) => ({
      ...defaultsOf(rows, known),
      ...checkOf(rows, known)(value, option),
    }),
    form: { fields: rows },
  }
}
