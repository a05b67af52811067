import { Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, onTestFinished } from 'vitest'
import { fetchCache, outputCacheOf } from '../../adapters/fetch.js'
import { fetchListener } from './fetch-server.js'
import { type Exchange, type Framework, type Native, routeTable, type Step } from './framework.js'
import { mistakes, reqOf, resOf } from './node-views.js'

/** Takes the request that goes on, by default the same one. */
export type Next = (request?: Request) => Promise<Response>
/** Middleware is a function around a handler. */
export type Wrapper = (request: Request, next: Next) => Promise<Response>

const pathOf = (request: Request) => new URL(request.url).pathname

/** Functions from `Request` to `Response`, with just enough of a router to run the shared tests. */
export const fetchFramework: Framework = {
  name: 'Fetch',
  family: 'fetch',
  isBare: true,
  createApp(cache) {
    const { use, route, find } = routeTable()
    onTestFinished(() => expect(mistakes.splice(0), 'see inapplicable.ts').toEqual([]))
    const from =
      (start: number, given: Request): Next =>
      async (request = given) => {
        const found = find(request.method, pathOf(request), start)
        return found
          ? found.layer(request, from(found.index + 1, request))
          : new Response('Failed', { status: 404 })
      }

    return {
      native: undefined,
      cached(options: Native = {}): Wrapper {
        // By path, since a refresh is another Request, and may lack parameters.
        const onward = new Map<string, Next>()
        const handle = fetchCache(
          cache,
          (request) => onward.get(pathOf(request))!(request),
          options,
        )
        return (request, next) => {
          onward.set(pathOf(request), next)
          return handle(request)
        }
      },
      listener: fetchListener((request, res) => {
        res.on('close', () => resOf(request).emit('close'))
        return from(0, request)().catch((error) => {
          if (error instanceof TypeError) mistakes.push(error.message)
          throw error
        })
      }),
      use,
      route,
      layer,
      // A handler parses its own body, and the cache reads a clone.
      bodyParser: () => [],
      trustProxy: () => {},
    }
  },
}

/** What a step that passes the request on has set goes onto the response as that comes back. */
function layer(step: Step): Wrapper {
  return async (request, next) => {
    const own = { status: 200, headers: new Headers(), appended: new Set(['set-cookie', 'vary']) }
    const body = await step(exchange(request, own))
    if (body !== undefined) return responseOf(body, own.status, own.headers)
    const inner = await next(request)
    const response = new Response(inner.body, inner)
    for (const [name, value] of own.headers)
      if (own.appended.has(name) || !inner.headers.has(name)) response.headers.append(name, value)
    return response
  }
}

function responseOf(body: unknown, status: number, headers: Headers): Response {
  if ([204, 205, 304].includes(status)) return new Response(null, { status, headers })
  if (body instanceof Readable) return new Response(streamOf(body), { status, headers })
  const isBytes = Buffer.isBuffer(body)
  if (!isBytes && typeof body !== 'string') return Response.json(body, { status, headers })
  if (!headers.has('content-type'))
    headers.set('content-type', isBytes ? 'application/octet-stream' : 'text/html')
  return new Response(body, { status, headers })
}

/** A stream that takes its time, as one from a file does. One that is over at once counts as whole. */
export function streamOf(source: Readable): ReadableStream {
  const chunks = source.on('error', () => {})[Symbol.asyncIterator]()
  const started = nextTurn().then(() => nextTurn())
  return new ReadableStream(
    {
      async pull(controller) {
        await started
        const { done, value } = await chunks.next()
        if (done) controller.close()
        else controller.enqueue(Buffer.from(value))
      },
      cancel: () => void source.destroy(),
    },
    { highWaterMark: 0 },
  )
}

function exchange(
  request: Request,
  own: { status: number; headers: Headers; appended: Set<string> },
): Exchange {
  const { headers } = own
  return {
    req: reqOf(request),
    res: resOf(request, headers),
    native: request,
    get outputCache() {
      try {
        return outputCacheOf(request)
      } catch {
        return undefined
      }
    },
    requestBody: undefined,
    query: new URL(request.url).searchParams,
    header: (name) => request.headers.get(name) ?? undefined,
    set(name, value) {
      headers.delete(name)
      for (const line of [value].flat()) headers.append(name, line)
    },
    append(name, value) {
      own.appended.add(name.toLowerCase())
      headers.append(name, value)
    },
    status(code) {
      own.status = code
    },
    setCookie: (name, value) => headers.append('Set-Cookie', `${name}=${value}; Path=/`),
    setUser: (user) => void Object.assign(request, { user }),
  }
}
