/** The one place where the cache replaces methods and properties of Node's response. */

import type { ServerResponse } from 'node:http'
import type { FieldValue, MutableFields } from '../../http/fields.js'
import type { ResponseHead } from '../exchange.js'

export type Method = (this: ServerResponse, ...args: unknown[]) => unknown

/** The methods through which a response goes out. */
export class Outlet {
  constructor(
    public writeHead: Method,
    public write: Method,
    public end: Method,
    public flushHeaders: Method,
  ) {}
}

type MethodName =
  | keyof Outlet
  | 'setHeader'
  | 'appendHeader'
  | 'removeHeader'
  | 'destroy'
  | '_implicitHeader'
  | '_send'

/** Puts `replacement` in place of a method, if the response has that, and returns the method. */
export function intercept(res: ServerResponse, name: MethodName, replacement: Method): Method {
  const methods = res as unknown as Record<MethodName, Method>
  const original = methods[name]
  if (name in res) methods[name] = replacement
  return original
}

export type Flag = 'headersSent' | 'writableEnded' | 'writableNeedDrain'

/** Has the app see another value of a flag, or without `get`, the true one again. */
export function override(res: ServerResponse, flag: Flag, get?: () => boolean): void {
  if (get) Object.defineProperty(res, flag, { get, configurable: true })
  else Reflect.deleteProperty(res, flag)
}

export function trueValueOf(res: ServerResponse, flag: Flag): boolean {
  return Reflect.get(Object.getPrototypeOf(res), flag, res)
}

/** Calls `listener` with the header's name after each call of one of `methods`. */
export function afterHeaderCalls(
  res: ServerResponse,
  methods: readonly MethodName[],
  listener: (name: string) => void,
): void {
  for (const method of methods) {
    const original = intercept(res, method, (name, value) => {
      const result = original.call(res, name, value)
      listener(String(name))
      return result
    })
  }
}

/** Calls `listener` once, just before the head is written. Returns a function that cancels it. */
export function beforeHead(res: ServerResponse, listener: () => void): () => void {
  let isPending = true
  const hook: Method = (...args) => {
    if (!isPending) return original.apply(res, args)
    isPending = false
    absorbHead(res, args)
    listener()
    return original.call(res, res.statusCode)
  }
  const original = intercept(res, 'writeHead', hook)
  return () => {
    isPending = false
    if (res.writeHead === hook) intercept(res, 'writeHead', original)
  }
}

/** Moves the arguments of `writeHead` onto the response, where they can be read. */
export function absorbHead(res: ServerResponse, [status, message, third]: unknown[]): void {
  res.statusCode = status as number
  if (typeof message === 'string') res.statusMessage = message
  const headers = typeof message === 'string' ? third : (third ?? message)
  if (!headers) return
  if (!Array.isArray(headers)) {
    for (const [name, value] of Object.entries(headers)) if (name) res.setHeader(name, value)
    return
  }
  const flat = (Array.isArray(headers[0]) ? headers.flat() : headers) as FieldValue[]
  const seen = new Set<string>()
  for (let index = 0; index < flat.length; index += 2) {
    const name = flat[index] as string
    const value = flat[index + 1] as FieldValue
    if (!name) continue
    const isRepeat = seen.has(name.toLowerCase())
    res.setHeader(name, isRepeat ? ([res.getHeader(name), value].flat() as string[]) : value)
    seen.add(name.toLowerCase())
  }
}

export function setStatus(res: ServerResponse, status: number, message = ''): void {
  res.statusCode = status
  // HTTP/2 has no status message, and warns about it. Node fills in an empty one.
  if (res.req.httpVersionMajor < 2 && (message || res.statusMessage)) res.statusMessage = message
}

const SHOWN = Symbol('headers')

type Showing = ResponseHead & { [SHOWN]?: readonly FieldValue[] }

/** Node does not keep headers that came only through `writeHead`, and loggers ask for them later. */
export function showHeaders(head: Showing, namesAndValues: readonly FieldValue[]): void {
  head[SHOWN] = namesAndValues
  head.getRawHeaderNames = getRawHeaderNames
  head.getHeaderNames = getHeaderNames
  head.getHeaders = getHeaders
  head.getHeader = getHeader
  head.hasHeader = hasHeader
}

function getRawHeaderNames(this: Showing): string[] {
  return this[SHOWN]?.filter((_, index) => index % 2 === 0) as string[]
}

function getHeaderNames(this: Showing): string[] {
  return getRawHeaderNames.call(this).map((name) => name.toLowerCase())
}

function getHeaders(this: Showing): MutableFields {
  const fields: MutableFields = Object.create(null)
  for (const [index, name] of getHeaderNames.call(this).entries())
    fields[name] = this[SHOWN]?.[2 * index + 1]
  // As they are set on any other hit.
  for (const name of ['age', 'content-length'])
    if (name in fields) fields[name] = Number(fields[name])
  return fields
}

function getHeader(this: Showing, name: string): FieldValue | undefined {
  return getHeaders.call(this)[name.toLowerCase()]
}

function hasHeader(this: Showing, name: string): boolean {
  return getHeader.call(this, name) !== undefined
}
