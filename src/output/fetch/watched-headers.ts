import type { ReadListener, ReadWatch } from '../exchange.js'

const LISTENERS = Symbol.for('http-output-cache.read-listeners')

type Watched = Headers & { [LISTENERS]?: Set<ReadListener> }

/** A copy of `Headers` iterates over them, so every call of `get` or `has` is a read by name. */
export function watchHeaders(headers: Watched, listener: ReadListener): ReadWatch {
  const listeners = headers[LISTENERS] ?? install(headers)
  listeners.add(listener)
  return { flush: () => {}, stop: () => listeners.delete(listener) }
}

function install(headers: Headers): Set<ReadListener> {
  const listeners = new Set<ReadListener>()
  for (const method of ['get', 'has'] as const) {
    const original: (name: string) => unknown = headers[method]
    const value = (name: string): unknown => {
      for (const listener of listeners) listener('header', String(name).toLowerCase())?.()
      return original.call(headers, name)
    }
    Object.defineProperty(headers, method, { value, configurable: true, writable: true })
  }
  Object.defineProperty(headers, LISTENERS, { value: listeners })
  return listeners
}
