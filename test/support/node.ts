import { createRequire } from 'node:module'
import { pipeline, Readable } from 'node:stream'
import { nodeCache } from '../../adapters/node.js'
import {
  type Exchange,
  type Framework,
  type Native,
  plainExchange,
  routeTable,
} from './framework.js'

const express = createRequire(import.meta.url)('express')

/** Bare `node:http`, with just enough of a router to run the shared tests. */
export const nodeFramework: Framework = {
  name: 'node:http',
  family: 'node',
  isBare: true,
  createApp(cache) {
    const { use, route, find } = routeTable()

    function dispatch(req: Native, res: Native, from: number): void {
      const found = find(req.method, req.url.split('?')[0], from)
      if (!found) fail(res, 404)
      else {
        found.layer(req, res, (error?: Native) =>
          error ? fail(res, error.status ?? 500) : dispatch(req, res, found.index + 1),
        )
      }
    }

    return {
      native: undefined,
      cached(options: Native = {}) {
        const listener = nodeCache(cache, (req: Native) => req.next(), options)
        return (req: Native, res: Native, next: Native) =>
          listener(Object.assign(req, { next }), res)
      },
      listener: (req, res) => dispatch(req, res, 0),
      use,
      route,
      layer: (step) => async (req: Native, res: Native, next: Native) => {
        try {
          const body = await step(exchange(req, res))
          if (body === undefined) next()
          else if (body instanceof Readable) pipeline(body, res, () => {})
          else send(res, body)
        } catch (error) {
          next(error)
        }
      },
      bodyParser: () => [express.json(), express.urlencoded({ extended: true })],
      trustProxy: () => {},
    }
  },
}

function send(res: Native, body: unknown): void {
  const isBytes = Buffer.isBuffer(body)
  const type = isBytes
    ? 'application/octet-stream'
    : typeof body === 'string'
      ? 'text/html'
      : 'application/json'
  if (res.statusCode !== 304 && !res.hasHeader('content-type')) res.setHeader('Content-Type', type)
  res.end(isBytes || typeof body === 'string' ? body : JSON.stringify(body))
}

function fail(res: Native, status: number): void {
  if (res.headersSent) res.destroy()
  else res.writeHead(status, { 'Content-Type': 'text/plain' }).end('Failed')
}

function exchange(req: Native, res: Native): Exchange {
  return {
    ...plainExchange(req, res),
    native: req,
    get outputCache() {
      return res.outputCache
    },
    get requestBody() {
      return req.body
    },
    status(code) {
      res.statusCode = code
    },
    setUser(user) {
      req.user = user
    },
  }
}
