/**
 * Runs one test body against every framework, over a real loopback server.
 *
 *   eachFramework((createSite, framework) => {       // framework.name, framework.family
 *     test('answers from the cache', async () => {
 *       const site = createSite({ profiles: {} })    // the options of createOutputCache
 *       site.page('/', { duration: 60 })             // a cached GET that answers "run 1", "run 2"...
 *       await site.get('/')
 *       site.advance(10)
 *       expect(await site.get('/')).toMatchObject({ text: 'run 1', cacheStatus: 'hit; ttl=50' })
 *     })
 *   })
 *
 * Building  `use([prefix], ...layers)` and `route(method, path, ...layers)` take native middleware:
 *           `site.cached(...)`, real neighbours such as `cors()`, or the portable
 *           `site.handler(c => body)` and `site.middleware(c => {...})`. `c` is an Exchange
 *           (framework.ts). `site.app` is the native app, where there is one.
 * Asking    `get(path, headers)`, `request(path, { method, headers, body })`: see client.ts.
 * Watching  `runs`, `errors`, `events.store`, `await site.event('store', 2)`.
 * Waiting   `gate()` holds a handler; `await site.arrived(5)`, `await site.finished(1)`.
 *
 * A test that cannot apply under a framework is listed, with the reason, in inapplicable.ts.
 *
 * The server starts with the first request. It and the cache are closed after the test.
 */
import { once } from 'node:events'
import { createServer, type Server } from 'node:http'
import { createRequire } from 'node:module'
import type { AddressInfo } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { describe, onTestFinished } from 'vitest'
import { nodeCache } from '../../adapters/node.js'
import { createOutputCache, type OutputCache } from '../../src/index.js'
import type { OutputCacheEvents } from '../../src/observe/events.js'
import { type PendingReply, type RequestHeaders, type RequestOptions, send } from './client.js'
import { expressFramework } from './express.js'
import { fastifyFramework } from './fastify.js'
import { fetchFramework } from './fetch.js'
import type { App, Exchange, Framework, Native } from './framework.js'
import { Tally } from './gate.js'
import { honoFramework } from './hono.js'
import { skipInapplicable } from './inapplicable.js'
import { koaFramework } from './koa.js'
import { nestFramework } from './nest.js'
import { nodeFramework } from './node.js'

export type { PendingReply, Reply } from './client.js'
export type { Exchange, Framework, Native } from './framework.js'
export { headerOf } from './framework.js'
export { gate } from './gate.js'

type CacheOptions = Parameters<typeof createOutputCache>[0]
type EventName = keyof OutputCacheEvents
/** Returns the body: text, Buffer, JSON value or Readable. With none, the body is `run N`. */
export type Handler = (c: Exchange, run: number) => unknown

const require = createRequire(import.meta.url)

export const frameworks: Framework[] = [
  expressFramework('Express 4', require('express4')),
  expressFramework('Express 5', require('express')),
  koaFramework('Koa 2', require('koa2')),
  koaFramework('Koa 3', require('koa')),
  nodeFramework,
  fetchFramework,
  fastifyFramework,
  honoFramework,
  nestFramework('Express'),
  nestFramework('Fastify'),
]

/** All of them, or the one that `TEST_FRAMEWORK` names. */
export const chosenFrameworks = frameworks.filter(
  ({ name }) => name === (process.env.TEST_FRAMEWORK || name),
)
if (chosenFrameworks.length === 0)
  throw new Error(`TEST_FRAMEWORK must be one of: ${frameworks.map(({ name }) => name).join(', ')}`)

/** Declares the suite once for each framework, or for those of the given families. */
export function eachFramework(
  suite: (createSite: (options?: CacheOptions) => Site, framework: Framework) => void,
  ...families: Framework['family'][]
): void {
  for (const framework of chosenFrameworks) {
    if (families.length > 0 && !families.includes(framework.family)) continue
    describe(framework.name, () => {
      skipInapplicable(framework)
      suite((options) => new Site(framework, options), framework)
    })
  }
}

export class Site {
  readonly cache: OutputCache
  readonly cached: Native
  readonly app: Native
  readonly server: Server
  /** The cache's clock in milliseconds. It starts on a whole second and moves only by `advance`. */
  now = Math.floor(Date.now() / 1000) * 1000
  /** How often a `handler` has been entered. */
  runs = 0
  /** Every event so far, by name. */
  readonly events: { [Name in EventName]: OutputCacheEvents[Name][] } = {
    hit: [],
    miss: [],
    bypass: [],
    store: [],
    refuse: [],
    mismatch: [],
    invalidate: [],
    evict: [],
    error: [],
  }
  readonly errors = this.events.error

  readonly #app: App
  readonly #tallies = new Map<string, Tally>()
  #listener: App['listener']
  #port: Promise<number> | undefined

  constructor(framework: Framework, options: CacheOptions = {}) {
    this.cache = createOutputCache({ now: () => this.now, ...options })
    for (const name of Object.keys(this.events) as EventName[]) {
      this.cache.on(name, (event: Native) => {
        this.events[name].push(event)
        this.#tally(name).add()
      })
    }
    this.#app = framework.createApp(this.cache)
    this.#listener = this.#app.listener
    this.app = this.#app.native
    this.cached = this.#app.cached
    this.server = createServer((req, res) => {
      res.on('close', () => this.#tally('finished').add())
      this.#listener(req, res)
      this.#tally('arrived').add()
    })
    onTestFinished(async () => {
      this.server.close()
      this.server.closeAllConnections()
      await this.cache.close()
    })
  }

  advance(seconds: number): void {
    this.now += seconds * 1000
  }

  /** The HTTP date `seconds` from the clock's present. */
  date(seconds = 0): string {
    return new Date(this.now + seconds * 1000).toUTCString()
  }

  use(...layers: Native[]): void {
    const prefix = typeof layers[0] === 'string' ? layers.shift() : '/'
    this.#app.use(prefix, layers.flat())
  }

  /** `method` is an HTTP method or `ALL`. */
  route(method: string, path: string, ...layers: Native[]): void {
    this.#app.route(method, path, layers.flat())
  }

  /** A GET route behind `cached(policy)`. */
  page(path: string, policy: Native, handler?: Handler): void {
    this.route('GET', path, this.cached(policy), this.handler(handler))
  }

  /** Native middleware that counts a run and answers. */
  handler(handler?: Handler): Native {
    return this.#app.layer(async (c) => {
      const run = ++this.runs
      return (await handler?.(c, run)) ?? `run ${run}`
    })
  }

  /** Native middleware that passes the request on, unless `step` returns a body to answer with. */
  middleware(step: (c: Exchange) => unknown): Native {
    return this.#app.layer(step)
  }

  /** The framework's usual parser for JSON and forms. */
  bodyParser(): Native {
    return this.#app.bodyParser()
  }

  /** Puts the `/node` wrapper around the app. */
  wrap(options?: Native): void {
    this.#listener = nodeCache(this.cache, this.#app.listener, options)
  }

  /** The app as it stands, for a server of another kind. */
  get listener(): Native {
    return this.#listener
  }

  trustProxy(): void {
    this.#app.trustProxy()
  }

  /** Starts the server if need be, and gives its port. */
  listen(): Promise<number> {
    this.#port ??= Promise.all([
      once(this.server.listen(0, '127.0.0.1', 2048), 'listening'),
      this.#app.ready?.(),
    ]).then(() => (this.server.address() as AddressInfo).port)
    return this.#port
  }

  request(path: string, options?: RequestOptions): PendingReply {
    return send(this.listen(), path, options)
  }

  get(path: string, headers: RequestHeaders = {}): PendingReply {
    return this.request(path, { headers })
  }

  /** The bodies of GETs made one after another. Each is a path, or the headers for `/`. */
  async texts(...requests: (string | RequestHeaders)[]): Promise<string[]> {
    const texts: string[] = []
    for (const each of requests) {
      texts.push((await (typeof each === 'string' ? this.get(each) : this.get('/', each))).text)
    }
    return texts
  }

  /** The `count`th event of that name since the site was made, past or to come. */
  async event<Name extends EventName>(name: Name, count = 1): Promise<OutputCacheEvents[Name]> {
    await this.#tally(name).reaches(count)
    return this.events[name][count - 1] as OutputCacheEvents[Name]
  }

  /** Resolves once `count` requests in all have come in and run as far as they can without I/O. */
  async arrived(count: number): Promise<void> {
    await this.#tally('arrived').reaches(count)
    await nextTurn()
  }

  /** Resolves once the server has seen `count` responses in all close, aborted ones included. */
  async finished(count: number): Promise<void> {
    await this.#tally('finished').reaches(count)
    await nextTurn()
  }

  #tally(name: string): Tally {
    const tally = this.#tallies.get(name) ?? new Tally()
    this.#tallies.set(name, tally)
    return tally
  }
}
