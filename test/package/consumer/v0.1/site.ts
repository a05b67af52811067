import assert from 'node:assert/strict'
import { once } from 'node:events'
import { createServer, type IncomingHttpHeaders, type RequestListener, request } from 'node:http'
import type { AddressInfo } from 'node:net'
import { buffer } from 'node:stream/consumers'
import { after } from 'node:test'
import { setTimeout as sleep } from 'node:timers/promises'
import express from 'express'
import { createOutputCache, type OutputCacheOptions, type ResponseCache } from 'http-output-cache'
import { type ExpressRouteOptions, expressCache } from 'http-output-cache/express'

export const START = Date.UTC(2030, 0, 1)
export const date = (seconds: number): string => new Date(START + seconds * 1000).toUTCString()

export type Headers = Record<string, string>
export type Reply = IncomingHttpHeaders & { status: string; text: string }
export type Ask = (path?: string, headers?: Headers, method?: string) => Promise<Reply>
export type Handler = (page: ResponseCache, res: express.Response, run: number) => unknown

const cleanups: (() => unknown)[] = []
after(() => Promise.all(cleanups.map((cleanup) => cleanup())))

export function serve(listener: RequestListener): Ask {
  const server = createServer(listener).listen(0, '127.0.0.1')
  const listening = once(server, 'listening')
  cleanups.push(() => server.close().closeAllConnections())
  return async (path = '/', own = {}, method = 'GET') => {
    await listening
    const { port } = server.address() as AddressInfo
    const headers = { host: 'shop.test', ...own }
    const sent = request({ host: '127.0.0.1', port, path, method, headers, agent: false })
    const [res] = await once(sent.end(method === 'POST' ? 'a=1' : undefined), 'response')
    return { ...res.headers, status: String(res.statusCode), text: String(await buffer(res)) }
  }
}

/** Every path answers "run 1", "run 2" and so on, unless the handler returns other text. */
export function site(route: ExpressRouteOptions, options?: OutputCacheOptions, handler?: Handler) {
  const clock = { seconds: 0 }
  const cache = createOutputCache({ now: () => START + clock.seconds * 1000, ...options })
  cleanups.push(() => cache.close())
  let runs = 0
  const app = express().use(express.urlencoded({ extended: false }))
  app.use(expressCache(cache)(route), async (_req, res) => {
    const run = ++runs
    const text = await handler?.(res.outputCache, res, run)
    res.send(typeof text === 'string' ? text : `run ${run}`)
  })
  const get = serve(app)
  /** Which run answered each request, as digits. A request is a path, or the headers for `/`. */
  async function answers(...requests: (string | Headers)[]): Promise<string> {
    let digits = ''
    for (const each of requests) {
      digits += (await (typeof each === 'string' ? get(each) : get('/', each))).text.slice(4)
    }
    return digits
  }
  return { cache, clock, get, answers }
}

/** A later release may add members, so only the expected ones are compared. */
export function has<T extends object>(actual: T | undefined, expected: Partial<T>): void {
  const names = Object.keys(expected) as (keyof T)[]
  assert.deepEqual(Object.fromEntries(names.map((name) => [name, actual?.[name]])), expected)
}

export async function until(condition: () => unknown): Promise<void> {
  for (let tries = 0; !(await condition()); tries++) {
    assert.ok(tries < 2000, `Never true: ${condition}`)
    await sleep(10)
  }
}
