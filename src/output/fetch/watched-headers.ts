import { ANY_COOKIE } from '../../policy/vary-rule.js'
import { SharedAccessor } from '../accessors.js'
import type { ReadListener, ReadWatch } from '../exchange.js'

const LISTENERS = Symbol.for('http-output-cache.read-listeners')
const RAW = new SharedAccessor('raw')

type Watched = Headers & { [LISTENERS]?: Set<ReadListener> }
type Holder = { raw: Request; [LISTENERS]?: Set<ReadListener> }

class Listening implements ReadWatch {
  constructor(
    private readonly listeners: Set<ReadListener>,
    private readonly listener: ReadListener,
  ) {
    listeners.add(listener)
  }

  /** Each read has been told at once. */
  flush(): void {}

  stop(): void {
    this.listeners.delete(this.listener)
  }
}

/** A copy of `Headers` iterates over them, so every call of `get` or `has` is a read by name. */
export function watchHeaders(headers: Watched, listener: ReadListener): ReadWatch {
  return new Listening(headers[LISTENERS] ?? install(headers), listener)
}

/** The same for the request in `holder.raw`, and for any that middleware puts in its place. */
export function watchRequestAt(holder: Holder, listener: ReadListener): ReadWatch {
  return new Listening(holder[LISTENERS] ?? follow(holder), listener)
}

export function isWatched(headers: Watched): boolean {
  return headers[LISTENERS] !== undefined
}

function follow(holder: Holder): Set<ReadListener> {
  const listeners = new Set<ReadListener>()
  const relay: ReadListener = (kind, name) => {
    for (const listener of listeners) listener(kind, name)?.()
    return undefined
  }
  let { raw } = holder
  const set = (request: unknown): void => {
    raw = request as Request
    watchHeaders(raw.headers, relay)
  }
  set(raw)
  RAW.define(holder, true, () => raw, set)
  Object.defineProperty(holder, LISTENERS, { value: listeners })
  return listeners
}

function install(headers: Headers): Set<ReadListener> {
  const listeners = new Set<ReadListener>()
  for (const method of ['get', 'has'] as const) {
    const original: (name: string) => unknown = headers[method]
    const value = (name: string): unknown => {
      const read = String(name).toLowerCase()
      for (const listener of listeners) {
        listener('header', read)?.()
        // A cookie parser takes the whole header, and does not show which cookie it was asked for.
        if (read === 'cookie') listener('cookie', ANY_COOKIE)?.()
      }
      return original.call(headers, name)
    }
    Object.defineProperty(headers, method, { value, configurable: true, writable: true })
  }
  Object.defineProperty(headers, LISTENERS, { value: listeners })
  return listeners
}
