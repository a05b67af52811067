import { createHash } from 'node:crypto'
import { types } from 'node:util'

/** One part of a key. With its length in front, no text in it can pass for the next part. */
export function part(text: string | undefined): string {
  return text === undefined ? '-' : `${text.length}:${text}`
}

/** For what is secret or long. */
export function hash(text: string): string {
  return createHash('sha256').update(text, 'utf16le').digest('base64url')
}

/** Text that differs for any two different values. Throws for one that is not plain data. */
export function dataText(value: unknown): string {
  return textOf(value, (object) => Object.keys(object).sort())
}

/** The same, where the order of an object's members counts, as it does in `{ "sort": { … } }`. */
export function orderedText(value: unknown): string {
  return textOf(value, Object.keys)
}

function textOf(value: unknown, namesOf: (object: object) => string[]): string {
  const inner = (each: unknown): string => textOf(each, namesOf)
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value === 'bigint') return `${value}n`
  if (typeof value === 'number') return Object.is(value, -0) ? '-0' : String(value)
  if (typeof value === 'boolean' || value === null || value === undefined) return String(value)
  if (Array.isArray(value)) return `[${value.map(inner).join()}]`
  if (types.isDate(value)) return `Date(${value.getTime()})`
  if (types.isUint8Array(value)) return `Bytes(${Buffer.from(value).toString('base64')})`
  if (!isPlainObject(value)) throw new TypeError('Only plain data can be part of a key')
  const members = namesOf(value)
  return `{${members.map((name) => `${JSON.stringify(name)}:${inner(value[name])}`).join()}}`
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || Object.getPrototypeOf(prototype) === null
}
