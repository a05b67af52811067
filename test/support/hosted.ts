/**
 * The shared tests put middleware in any order, at any time. Fastify and NestJS fix their routes at
 * start, and cache whole routes. So each `cached()` is a small app of the real framework with one
 * route: the layers before it run as that route's hook or guard, and those after it as its handler.
 * Native layers are Connect middleware, on Node's `req` and `res`.
 */
import { createRequire } from 'node:module'
import type { OutputCache } from '../../src/index.js'
import { adapterApiOf } from '../../src/output/adapter-api.js'
import {
  type Exchange,
  type Framework,
  type Native,
  plainExchange,
  routeTable,
  type Step,
} from './framework.js'

const express = createRequire(import.meta.url)('express')

/** What the layers have come to: a body, or the route's own `cached()`. Pending if they wrote to `res`. */
export type Outcome = { body: unknown } | 'reached'

/** The route that a host has to build. `request` and `response` are the framework's own. */
export interface Plan {
  cache: OutputCache
  /** `undefined` for the app that takes the requests which reach no `cached()`. */
  options: Native
  /** Patterns, or none for every path. */
  paths: string[]
  trustsProxy(): boolean
  /** Runs the layers up to the `cached()`, and on a second call the rest. */
  run(request: Native, response: Native): Promise<Outcome>
  /** Gives an error to the test's own handler. False where it has none. */
  fail(res: Native): boolean
}

export type Host = (plan: Plan) => Promise<(req: Native, res: Native) => void>

/** Where a request stands among the layers. */
interface Place {
  next: number
  mount?: Native
  /** Set where a layer has called `mount`, which then takes the request on from there. */
  onward?: (error?: unknown) => unknown
  isReached?: boolean
  reply?: Native
  /** Runs a step, or without one the next layer, for the route that has the request now. */
  proceed?(step?: Step): unknown
}

const pathOf = (req: Native) => req.url.split('?')[0]

export function hostedFramework(name: string, family: Framework['family'], host: Host): Framework {
  return {
    name,
    family,
    createApp(cache) {
      const { use, route, find } = routeTable()
      const native: Native = {}
      const mounts: Native[] = []
      const places = new WeakMap<object, Place>()
      let isTrusting = false

      function mountOf(options: Native) {
        const paths: string[] = []
        let started: ReturnType<Host> | undefined
        let listener: Awaited<ReturnType<Host>> | undefined
        const mount = (req: Native, res: Native, onward?: Place['onward']) => {
          Object.assign(places.get(req)!, { mount, onward, isReached: false })
          if (listener) listener(req, res)
          else mount.start().then((each) => each(req, res))
        }
        mount.paths = paths
        mount.start = () => {
          started ??= host({
            ...{ cache, options, run },
            paths: paths.includes('*') ? [] : [...new Set(paths)],
            trustsProxy: () => isTrusting,
            fail: (res) => Boolean(native.onError && [native.onError(res)]),
          }).then((each) => (listener = each))
          return started
        }
        return mount
      }
      const plain = mountOf(undefined)

      function run(request: Native, response: Native): Promise<Outcome> {
        const [req, res] = [request.raw ?? request, response.raw ?? response]
        const place = places.get(req)!
        if (response.raw) bridge(request, response, place)
        const next = (error?: unknown) =>
          place.proceed!(error ? () => Promise.reject(error) : undefined)
        return new Promise((resolve, reject) => {
          const reach = () => {
            place.isReached = true
            resolve('reached')
          }
          const proceed = async (step?: Step) => {
            const body = step && (await step(exchange(request, response)))
            if (body !== undefined) return resolve({ body })
            const found = find(req.method, pathOf(req), place.next)
            if (!found) throw Object.assign(new Error('Failed'), { statusCode: 404 })
            place.next = found.index + 1
            return found.layer === place.mount ? reach() : found.layer(req, res, next)
          }
          place.proceed = (step) => proceed(step).catch(reject)
          if (!place.onward) next()
          else if (place.isReached) place.onward()
          else reach()
        })
      }

      const note = (path: string, layers: Native[]) => {
        for (const layer of layers) layer.paths?.push(path)
        return layers
      }
      return {
        native,
        cached(options: Native = {}) {
          // A host would throw only as it starts. With an id, the check takes no route's place.
          const expanded = typeof options === 'string' ? { profile: options } : options
          if (expanded) adapterApiOf(cache).mount({ id: 'check', ...expanded })
          mounts.push(mountOf(options))
          return mounts.at(-1)
        },
        async ready() {
          for (const mount of mounts) await mount.start()
        },
        listener(req, res) {
          let found = find(req.method!, pathOf(req), 0)
          while (found && !found.layer.start)
            found = find(req.method!, pathOf(req), found.index + 1)
          // As Fastify's `rewriteUrl` leaves it.
          places.set(Object.assign(req, { originalUrl: req.url }), { next: 0 })
          ;(found?.layer ?? plain)(req, res)
        },
        use: (prefix, layers) => use(prefix, note('*', layers)),
        route: (method, path, layers) => route(method, path, note(path, layers)),
        layer: (step: Step) => (req: Native) => places.get(req)!.proceed!(step),
        bodyParser: () => [express.json(), express.urlencoded({ extended: true })],
        trustProxy() {
          isTrusting = true
        },
      }
    },
  }
}

/** Shows on Fastify's request what Connect middleware has put on Node's. */
function bridge(request: Native, reply: Native, place: Place): void {
  if (place.reply === reply) return
  // The headers of an outer `cached()`'s reply, which will not be sent.
  for (const [name, value] of Object.entries(place.reply?.getHeaders() ?? {}))
    reply.raw.setHeader(name, value)
  if (place.reply) Object.assign(request, { user: place.reply.request.user })
  reply.outputCache = place.reply?.outputCache
  place.reply = reply
  delete request.body
  const members = ['body', 'session', 'cookies', 'signedCookies'].map((name) => [
    name,
    {
      get: () => request.raw[name],
      set: (value: unknown) => Reflect.set(request.raw, name, value),
    },
  ])
  const prototype = Object.create(Object.getPrototypeOf(request), Object.fromEntries(members))
  Object.setPrototypeOf(request, prototype)
}

function exchange(request: Native, response: Native): Exchange {
  return {
    ...plainExchange(request.raw ?? request, response.raw ?? response),
    native: request,
    get outputCache() {
      return response.outputCache
    },
    get requestBody() {
      return request.body
    },
    header: (name) => request.headers[name.toLowerCase()]?.toString(),
    status: (code) => void response.status(code),
    setUser(user) {
      request.user = user
    },
  }
}
