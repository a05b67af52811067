import { type FieldValue, fieldText, type MutableFields } from '../../http/fields.js'
import type { ResponseHead } from '../exchange.js'

/**
 * What the handler did to one header: set it, add to the value of the middleware before the
 * cache, or remove that value. Storing changes instead of headers lets each request keep its own.
 */
export type HeaderChange = readonly [name: string, value: string | string[] | null, appended?: true]

/** A copy of the response's headers that later appends cannot reach into. */
export function snapshotHeaders(head: ResponseHead): MutableFields {
  const headers = head.getHeaders()
  for (const name in headers) {
    const value = headers[name]
    if (Array.isArray(value)) headers[name] = [...value]
  }
  return headers
}

export function changesSince(head: ResponseHead, before: MutableFields): HeaderChange[] {
  const changes: HeaderChange[] = []
  const after = head.getHeaders()
  for (const name of headerNamesOf(head)) {
    const lower = name.toLowerCase()
    const value = after[lower] as FieldValue
    // Most are those of the middleware before the cache, as it left them.
    const change = value !== before[lower] && changeOf(name, before[lower], value)
    if (change) changes.push(change)
  }
  for (const name in before) if (after[name] === undefined) changes.push([name, null])
  return changes
}

function changeOf(
  name: string,
  before: FieldValue | undefined,
  after: FieldValue,
): HeaderChange | undefined {
  const value = typeof after === 'object' ? after.map(String) : String(after)
  if (before === undefined) return [name, value]
  const earlier = fieldText(before) as string
  if (fieldText(value) === earlier) return undefined

  const lines = [before].flat().map(String)
  if (typeof value !== 'string') {
    const isAppended = lines.every((line, index) => line === value[index])
    return isAppended ? [name, value.slice(lines.length), true] : [name, value]
  }
  const isAppended = value.startsWith(`${earlier},`)
  return isAppended ? [name, value.slice(earlier.length + 1).trim(), true] : [name, value]
}

export function applyChanges(head: ResponseHead, changes: readonly HeaderChange[]): void {
  for (const [name, value, appended] of changes) {
    const present = appended && head.getHeader(name)
    // Arrays are copied: Node appends to the very array that it was given.
    if (value === null) head.removeHeader(name)
    else if (present === undefined)
      head.setHeader(name, typeof value === 'string' ? value : [...value])
    else if (typeof value === 'string') head.setHeader(name, `${fieldText(present)}, ${value}`)
    else head.setHeader(name, [...[present].flat().map(String), ...value])
  }
}

/** Puts the headers back as they were. */
export function restoreHeaders(head: ResponseHead, before: MutableFields): void {
  // Node takes the removal of `Date` to mean that it should send none.
  const { sendDate = true } = head
  for (const name of head.getHeaderNames()) if (before[name] === undefined) head.removeHeader(name)
  head.sendDate = sendDate
  for (const [name, value] of Object.entries(before)) {
    if (value !== undefined && head.getHeader(name) !== value) head.setHeader(name, value)
  }
}

export function changedValue(changes: readonly HeaderChange[], name: string): string | undefined {
  const change = changes.findLast(
    ([each]) => each.length === name.length && each.toLowerCase() === name,
  )
  return fieldText(change?.[1] ?? undefined)
}

/** In the handler's own spelling, which HTTP/2 does not keep. */
export function headerNamesOf(head: ResponseHead): string[] {
  return head.getRawHeaderNames?.() ?? head.getHeaderNames()
}

export function mapValues(
  changes: readonly HeaderChange[],
  map: (value: string) => string,
): HeaderChange[] {
  return changes.map(([name, value, appended]) => {
    const mapped = typeof value === 'string' ? map(value) : (value?.map(map) ?? null)
    return appended ? [name, mapped, true] : [name, mapped]
  })
}
