import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { type FieldValue, fieldText } from '../../http/fields.js'

/**
 * What the handler did to one header: set it, add to the value of the middleware before the
 * cache, or remove that value. Storing changes instead of headers lets each request keep its own.
 */
export type HeaderChange = readonly [name: string, value: string | string[] | null, appended?: true]

/** A copy of the response's headers that later appends cannot reach into. */
export function snapshotHeaders(res: ServerResponse): OutgoingHttpHeaders {
  const headers = res.getHeaders()
  for (const name in headers) {
    const value = headers[name]
    if (Array.isArray(value)) headers[name] = [...value]
  }
  return headers
}

export function changesSince(res: ServerResponse, before: OutgoingHttpHeaders): HeaderChange[] {
  const changes: HeaderChange[] = []
  for (const name of headerNamesOf(res)) {
    const value = res.getHeader(name) as FieldValue
    const change = changeOf(name, before[name.toLowerCase()], value)
    if (change) changes.push(change)
  }
  for (const name in before) if (!res.hasHeader(name)) changes.push([name, null])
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

export function applyChanges(res: ServerResponse, changes: readonly HeaderChange[]): void {
  for (const [name, value, appended] of changes) {
    const present = appended && res.getHeader(name)
    // Arrays are copied: Node appends to the very array that it was given.
    if (value === null) res.removeHeader(name)
    else if (present === undefined)
      res.setHeader(name, typeof value === 'string' ? value : [...value])
    else if (typeof value === 'string') res.setHeader(name, `${fieldText(present)}, ${value}`)
    else res.setHeader(name, [...[present].flat().map(String), ...value])
  }
}

/** Puts the headers back as they were. */
export function restoreHeaders(res: ServerResponse, before: OutgoingHttpHeaders): void {
  // Node takes the removal of `Date` to mean that it should send none.
  const { sendDate } = res
  for (const name of res.getHeaderNames()) if (before[name] === undefined) res.removeHeader(name)
  res.sendDate = sendDate
  for (const [name, value] of Object.entries(before)) {
    if (value !== undefined && res.getHeader(name) !== value) res.setHeader(name, value)
  }
}

export function changedValue(changes: readonly HeaderChange[], name: string): string | undefined {
  const change = changes.findLast(
    ([each]) => each.length === name.length && each.toLowerCase() === name,
  )
  return fieldText(change?.[1] ?? undefined)
}

/** In the handler's own spelling, which HTTP/2 does not keep. */
export function headerNamesOf(res: ServerResponse): string[] {
  return (res as { getRawHeaderNames?(): string[] }).getRawHeaderNames?.() ?? res.getHeaderNames()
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
