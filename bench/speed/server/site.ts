import type { RequestListener } from 'node:http'
import type { OutputCache, OutputCacheOptions } from 'http-output-cache'
import type { Redis } from 'ioredis'
import { pagesOf, type Workload } from '../workloads.js'

/** No page expires during a run. */
export const SECONDS = 3600

/** A response of this package, without the headers that Node adds. */
export interface Prepared {
  readonly headers: readonly (readonly [name: string, value: string])[]
  readonly body: Buffer
}

export interface Setting {
  readonly workload: Workload
  readonly redisPort?: number | undefined
  /** For a ceiling, by path. */
  readonly prepared?: ReadonlyMap<string, Prepared> | undefined
}

export type App = (site: Site) => RequestListener | Promise<RequestListener>

/** What every app is made from. Libraries load on demand, so that a server holds only its own. */
export class Site {
  renders = 0
  cache: OutputCache | undefined
  readonly compresses: boolean
  /** The default policy, with `compress` off where the workload has no compression. */
  readonly policy: { duration: number; compress: boolean }
  readonly #setting: Setting
  readonly #pageAt: (path: string) => string

  constructor(setting: Setting) {
    this.#setting = setting
    this.#pageAt = pagesOf(setting.workload)
    this.compresses = setting.workload.compresses
    this.policy = { duration: SECONDS, compress: this.compresses }
  }

  render(path: string): string {
    this.renders++
    return this.#pageAt(path)
  }

  async createCache(options?: OutputCacheOptions): Promise<OutputCache> {
    const { createOutputCache } = await import('http-output-cache')
    this.cache = createOutputCache(options)
    this.cache.on('error', (error) => console.error(error.message))
    return this.cache
  }

  async connectRedis(options: { enableAutoPipelining?: boolean } = {}): Promise<Redis> {
    const { Redis } = await import('ioredis')
    const client = new Redis({ host: '127.0.0.1', port: this.#setting.redisPort, ...options })
    await client.ping()
    return client
  }

  /** A function that finds a path's prepared response, in the form that `shape` gave it at the start. */
  prepared<T>(shape: (response: Prepared) => T): (path: string | undefined) => T {
    const shaped = new Map<string | undefined, T>()
    for (const [path, response] of this.#setting.prepared ?? []) shaped.set(path, shape(response))
    return (path) => shaped.get(path) as T
  }
}

const OF_MIDDLEWARE =
  /^(access-control-|content-security-|cross-origin-|origin-agent-|referrer-|strict-|x-)/i

/** The headers of a prepared response that the security and CORS middleware do not set. */
export function pageHeaders({ headers }: Prepared): Record<string, string> {
  return Object.fromEntries(headers.filter(([name]) => !OF_MIDDLEWARE.test(name)))
}
