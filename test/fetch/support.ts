import { onTestFinished } from 'vitest'
import { fetchCache } from '../../adapters/fetch.js'
import { createOutputCache } from '../../src/index.js'

export const ask = (init?: RequestInit, path = '/') =>
  new Request(`http://site.example${path}`, init)
export const statusOf = ({ headers }: Response) =>
  headers.get('cache-status')?.replace('OutputCache; ', '')
export const bytes = (text: string) => new TextEncoder().encode(text)

/** A cached handler that is called directly. With no answer of its own it says `run N`. */
export function cachedWith(policy: any, handler?: (...args: any[]) => any, options: object = {}) {
  const app = {
    now: 1e12,
    runs: 0,
    cache: createOutputCache({ now: (): number => app.now, ...options }),
    handle: undefined as any,
    text: async (request = ask(), ...rest: unknown[]) =>
      (await app.handle(request, ...rest)).text(),
    next: (name: any) => new Promise<any>((resolve) => app.cache.on(name, resolve)),
  }
  const counted = async (...args: unknown[]) => {
    const run = ++app.runs
    return (await handler?.(...args)) ?? new Response(`run ${run}`)
  }
  app.handle = fetchCache(app.cache, counted, policy)
  onTestFinished(() => app.cache.close())
  return app
}

/** A body that the test feeds. */
export function feed() {
  const source = { isCancelled: false, controller: undefined as any, stream: undefined as any }
  source.stream = new ReadableStream({
    start(controller) {
      source.controller = controller
    },
    cancel() {
      source.isCancelled = true
    },
  })
  return source
}
