import { type Context, Hono } from 'hono'
import { expect, onTestFinished } from 'vitest'
import { honoCache } from '../../adapters/hono.js'
import { createOutputCache } from '../../src/index.js'
import { statusOf } from '../fetch/support.js'

export const LONG = 'A line of a page. '.repeat(100)

/** An app that is called directly. `page` answers `run N`. */
export function honoApp(options: object = {}) {
  const site = {
    now: 1e12,
    runs: 0,
    errors: [] as Error[],
    app: new Hono<any>(),
    page: (c: Context) => c.text(`run ${++site.runs}`),
    next: (name: any) => new Promise<any>((resolve) => cache.on(name, resolve)),
    async get(path = '/', headers: Record<string, string> = {}, init: RequestInit = {}) {
      const response = await site.app.request(path, { headers, ...init })
      const body = Buffer.from(await response.arrayBuffer())
      const { status } = response
      const fields = Object.fromEntries(response.headers)
      return { status, body, text: String(body), headers: fields, cacheStatus: statusOf(response) }
    },
    /** The bodies of GETs for `/`, one after another. */
    async texts(...requests: Record<string, string>[]) {
      const texts: string[] = []
      for (const headers of requests) texts.push((await site.get('/', headers)).text)
      return texts
    },
  }
  const cache = createOutputCache({ now: (): number => site.now, ...options })
  cache.on('error', (error) => site.errors.push(error))
  onTestFinished(async () => {
    await cache.close()
    expect(site.errors).toEqual([])
  })
  return Object.assign(site, { cache, cached: honoCache(cache) })
}
