import type { IncomingMessage } from 'node:http'
import { SharedAccessor } from '../../accessors.js'
import type { ReadListener, ReadWatch } from '../../exchange.js'
import { CopyFilter, type CopySigns } from './copy-filter.js'
import { watchMembers } from './watched-object.js'

const WATCH = Symbol.for('http-output-cache.watch')

const HEADERS = new SharedAccessor('headers')
const HEADERS_DISTINCT = new SharedAccessor('headersDistinct')
const JARS = [new SharedAccessor('cookies'), new SharedAccessor('signedCookies')]

const SIGNS: Record<'header' | 'cookie', CopySigns> = {
  header: {
    length: 8,
    isWitness: (name) => name === 'connection' || name === ':scheme',
    isSkipped: (name) => name === 'cookie',
  },
  // Any cookie may be read by name, those of analytics too.
  cookie: { length: 5, isWitness: () => false, isSkipped: () => false },
}

/** What code asks an object, to learn whether it is a promise, an array, a map or a URL. */
const PROBES: Record<'header' | 'cookie', RegExp> = {
  header: /^(then|length|size|get|has|entries|keys|raw|inspect|href|pipe|toJSON|\$\$typeof)$/,
  // A cookie may well be called `size`.
  cookie: /^(then|toJSON|\$\$typeof)$/,
}

/** A method that gives a cookie by its name, as Koa's `ctx.cookies` has. */
export interface CookieGetter {
  get(name: string, ...rest: never[]): unknown
}

class Listening implements ReadWatch {
  constructor(
    readonly flush: () => void,
    readonly stop: () => void,
  ) {}
}

/** Watches what the app reads of one request, for its page and for each fragment in it. */
export class RequestWatch {
  private readonly listeners = new Set<ReadListener>()
  private readonly filters = new Map<object, CopyFilter>()
  private jarHolders: WeakSet<object> | undefined

  static of(req: IncomingMessage & { [WATCH]?: RequestWatch }): RequestWatch {
    // Not enumerable, so that printing the request does not lead here.
    if (!req[WATCH]) Object.defineProperty(req, WATCH, { value: new RequestWatch(req) })
    return req[WATCH] as RequestWatch
  }

  private constructor(req: IncomingMessage) {
    this.watchHeaders(req)
    if (req.httpVersionMajor > 1) return
    // Node makes this one on first use.
    HEADERS_DISTINCT.define(
      req,
      false,
      () => this.watch('header', Reflect.get(Object.getPrototypeOf(req), 'headersDistinct', req)),
      (value) => Reflect.set(Object.getPrototypeOf(req), 'headersDistinct', value, req),
    )
  }

  /** Also the object that the app may put in their place. */
  private watchHeaders(req: IncomingMessage): void {
    let headers = this.watch('header', req.headers)
    const own = Object.getOwnPropertyDescriptor(req, 'headers')
    // HTTP/2 has no setter, and an accessor of the request's own is somebody else's business.
    if (req.httpVersionMajor > 1 || own?.get || own?.configurable === false) return
    HEADERS.define(
      req,
      own?.enumerable ?? false,
      () => headers,
      (value) => {
        headers = this.watch('header', value as typeof headers)
      },
    )
  }

  listen(listener: ReadListener): ReadWatch {
    const flush = (): void => this.flush(false)
    this.listeners.add(listener)
    return new Listening(flush, () => this.listeners.delete(listener) && flush())
  }

  /** Watches `cookies` and `signedCookies` of `holder`, also where a parser sets them later. */
  watchCookies(holder: Record<string, unknown>): void {
    this.jarHolders ??= new WeakSet()
    if (this.jarHolders.has(holder)) return
    this.jarHolders.add(holder)
    for (const accessor of JARS) {
      const { name } = accessor
      let jar = this.watchJar(holder[name])
      if (name in holder && !Object.hasOwn(holder, name) && jar) continue
      const define = (enumerable: boolean): void => {
        const set = (value: unknown): void => {
          // cookie-parser goes through the cookies, and then sets the result.
          this.flush(true)
          jar = this.watchJar(value)
          define(true)
        }
        accessor.define(holder, enumerable, () => jar, set)
      }
      define(Object.hasOwn(holder, name))
    }
  }

  private watchJar(jar: unknown): unknown {
    if (this.filters.has(jar as object)) return jar
    const { get } = Object(jar) as Partial<CookieGetter>
    if (typeof get !== 'function') return this.watch('cookie', jar)
    const watched: CookieGetter['get'] = (name, ...rest) => {
      this.countOf('cookie', String(name))()
      return get.call(jar, name, ...rest)
    }
    ;(jar as CookieGetter).get = watched
    return jar
  }

  private watch<T>(kind: 'header' | 'cookie', object: T): T {
    if (typeof object !== 'object' || object === null || this.filters.has(object)) return object
    const watched = watchMembers(object as Record<string, unknown>, PROBES[kind], (name) => {
      if (this.listeners.size > 0) filter.add(name, this.countOf(kind, name))
    })
    const filter = new CopyFilter(watched, SIGNS[kind])
    this.filters.set(watched, filter)
    return watched as T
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
