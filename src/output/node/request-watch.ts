import type { IncomingMessage } from 'node:http'
import type { ReadListener, ReadWatch } from '../exchange.js'
import { CopyFilter, type CopySigns } from './copy-filter.js'
import { watchMembers } from './watched-object.js'

const WATCH = Symbol.for('http-output-cache.watch')

const SIGNS: Record<'header' | 'cookie', CopySigns> = {
  header: {
    length: 8,
    isWitness: (name) => name === 'connection' || name === ':scheme',
    isSkipped: (name) => name === 'cookie',
  },
  cookie: { length: 5, isWitness: (name) => name === '_ga', isSkipped: () => false },
}

/** A method that gives a cookie by its name, as Koa's `ctx.cookies` has. */
export interface CookieGetter {
  get(name: string, ...rest: never[]): unknown
}

/** Watches what the app reads of one request, for its page and for each fragment in it. */
export class RequestWatch {
  private readonly listeners = new Set<ReadListener>()
  private readonly filters = new Map<object, CopyFilter>()
  private readonly jarHolders = new Set<object>()

  static of(req: IncomingMessage & { [WATCH]?: RequestWatch }): RequestWatch {
    req[WATCH] ??= new RequestWatch(req)
    return req[WATCH]
  }

  private constructor(req: IncomingMessage) {
    this.watch('header', req.headers)
    if (req.httpVersionMajor > 1) return
    // Node makes this one on first use.
    Object.defineProperty(req, 'headersDistinct', {
      configurable: true,
      get: () =>
        this.watch('header', Reflect.get(Object.getPrototypeOf(req), 'headersDistinct', req)),
      set: (value) => Reflect.set(Object.getPrototypeOf(req), 'headersDistinct', value, req),
    })
  }

  listen(listener: ReadListener): ReadWatch {
    const flush = (): void => this.flush(false)
    this.listeners.add(listener)
    return { flush, stop: () => this.listeners.delete(listener) && flush() }
  }

  /** Watches `cookies` and `signedCookies` of `holder`, also where a parser sets them later. */
  watchCookies(holder: Record<string, unknown>): void {
    if (this.jarHolders.has(holder)) return
    this.jarHolders.add(holder)
    for (const name of ['cookies', 'signedCookies']) {
      let jar = this.watchJar(holder[name])
      if (name in holder && !Object.hasOwn(holder, name) && jar) continue
      const define = (enumerable: boolean): void => {
        const set = (value: unknown): void => {
          // cookie-parser goes through the cookies, and then sets the result.
          this.flush(true)
          jar = this.watchJar(value)
          define(true)
        }
        Object.defineProperty(holder, name, { configurable: true, enumerable, get: () => jar, set })
      }
      define(Object.hasOwn(holder, name))
    }
  }

  private watchJar(jar: unknown): unknown {
    const { get } = Object(jar) as Partial<CookieGetter>
    if (typeof get !== 'function') return this.watch('cookie', jar)
    ;(jar as CookieGetter).get = (name, ...rest) => {
      this.countOf('cookie', String(name))()
      return get.call(jar, name, ...rest)
    }
    return jar
  }

  private watch<T>(kind: 'header' | 'cookie', object: T): T {
    if (typeof object !== 'object' || object === null || this.filters.has(object)) return object
    const filter = new CopyFilter(object, SIGNS[kind])
    watchMembers(object as Record<string, unknown>, (name) => {
      if (this.listeners.size > 0) filter.add(name, this.countOf(kind, name))
    })
    this.filters.set(object, filter)
    return object
  }

  private countOf(kind: 'header' | 'cookie', name: string): () => void {
    const counts = [...this.listeners].map((listener) => listener(kind, name))
    return () => {
      for (const count of counts) count?.()
    }
  }

  private flush(wereCookiesCopied: boolean): void {
    for (const filter of this.filters.values())
      filter.flush(wereCookiesCopied && filter.signs === SIGNS.cookie)
  }
}
