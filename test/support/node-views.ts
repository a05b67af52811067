/**
 * `c.req` and `c.res` under Fetch: the few members that a `Request` and a `Response` have in another
 * form. A test that uses any other fails, so that none passes because its handler broke.
 */
import { EventEmitter } from 'node:events'
import { IncomingMessage, ServerResponse } from 'node:http'
import { isRefresh } from '../../src/index.js'
import { REFRESH } from '../../src/output/exchange.js'
import type { Native } from './framework.js'

/** What the running test has asked of Node in vain. */
export const mistakes: string[] = []

const reqs = new WeakMap<Request, Native>()
const responses = new WeakMap<Request, Native>()

export function reqOf(request: Request): Native {
  const members = {
    ...(isRefresh(request) && { [REFRESH]: true }),
    url: request.url.slice(new URL(request.url).origin.length),
    get headers() {
      return Object.fromEntries(request.headers)
    },
    get socket() {
      return { destroyed: request.signal.aborted }
    },
  }
  if (!reqs.has(request)) reqs.set(request, only(members, IncomingMessage.prototype))
  return reqs.get(request)
}

/** `headers` are those of the step that is running. */
export function resOf(request: Request, headers?: Headers): Native {
  // A stream that fails breaks its response off without help.
  const members = Object.assign(new EventEmitter(), { destroy() {}, writableEnded: false })
  if (!responses.has(request)) responses.set(request, only(members, ServerResponse.prototype))
  return Object.assign(
    responses.get(request),
    headers && {
      getHeader: (name: string) => headers.get(name) ?? undefined,
      setHeader: (name: string, value: string) => headers.set(name, value),
      removeHeader: (name: string) => headers.delete(name),
    },
  )
}

function only(members: object, real: object): Native {
  return new Proxy(members, {
    get(target, name) {
      if (name in real && !(name in target)) mistakes.push(String(name))
      return Reflect.get(target, name)
    },
  })
}
