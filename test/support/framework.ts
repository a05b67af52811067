import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { OutputCache } from '../../src/index.js'

export type Native = any

/** One request and its response, as a portable handler or middleware sees them. */
export interface Exchange {
  req: IncomingMessage
  res: ServerResponse
  /** Express's `req`, Koa's `ctx` or the `Request`. */
  native: Native
  /** `res.outputCache` or `ctx.outputCache`. */
  readonly outputCache: Native
  /** What `site.bodyParser()` made of the request's body. */
  readonly requestBody: Native
  query: URLSearchParams
  header(name: string): string | undefined
  set(name: string, value: string | string[]): void
  append(name: string, value: string): void
  status(code: number): void
  setCookie(name: string, value: string): void
  /** Sets `req.user` or `ctx.state.user`. */
  setUser(user: unknown): void
}

/** Returns the body (text, Buffer, JSON value or Readable), or `undefined` to pass the request on. */
export type Step = (exchange: Exchange) => unknown

/** A framework's app, behind the few calls that tests share. */
export interface App {
  native: Native
  cached: Native
  listener: RequestListener
  use(prefix: string, layers: Native[]): void
  route(method: string, path: string, layers: Native[]): void
  /** Turns a portable step into the framework's own middleware. */
  layer(step: Step): Native
  bodyParser(): Native
  trustProxy(): void
  /** Starts an app that has to be started. */
  ready?(): Promise<unknown>
}

export interface Framework {
  name: string
  family: 'express' | 'koa' | 'node' | 'fetch' | 'hono' | 'fastify' | 'nest'
  /** It has no router and no list of trusted proxies. */
  isBare?: boolean
  createApp(cache: OutputCache): App
}

/** The part of an exchange that needs no framework. */
export function plainExchange(req: IncomingMessage, res: ServerResponse) {
  return {
    req,
    res,
    query: new URLSearchParams(/\?(.*)/.exec(req.url ?? '')?.[1]),
    header: (name: string) => req.headers[name.toLowerCase()]?.toString(),
    set: (name: string, value: string | string[]) => void res.setHeader(name, value),
    append: (name: string, value: string) => void res.appendHeader(name, value),
    setCookie: (name: string, value: string) =>
      void res.appendHeader('Set-Cookie', `${name}=${value}; Path=/`),
  }
}

/** Routes and middleware in their order, for the runtimes that have no router. */
export function routeTable() {
  type Applies = (method: string, path: string) => boolean
  const stack: { applies: Applies; layer: Native }[] = []
  const add = (applies: Applies, layers: Native[]) =>
    void stack.push(...layers.map((layer) => ({ applies, layer })))
  return {
    use: (prefix: string, layers: Native[]) =>
      add((_, path) => prefix === '/' || `${path}/`.startsWith(`${prefix}/`), layers),
    route(method: string, path: string, layers: Native[]) {
      const pattern = new RegExp(`^${path.replace(/:\w+/g, '[^/]+')}/?$`, 'i')
      const methods = method === 'GET' ? ['GET', 'HEAD'] : [method]
      add((asked, at) => (method === 'ALL' || methods.includes(asked)) && pattern.test(at), layers)
    },
    /** The first layer from position `from` on that takes the request. */
    find(method: string, path: string, from: number) {
      const index = stack.findIndex(({ applies }, each) => each >= from && applies(method, path))
      return index < 0 ? undefined : { index, layer: stack[index]!.layer }
    },
  }
}

/** A header of the first argument of native middleware. */
export function headerOf(first: Native, name: string): string | undefined {
  const { headers } = first.req?.raw ?? first
  return headers instanceof Headers ? (headers.get(name) ?? undefined) : headers[name]
}
