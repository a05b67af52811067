import type { Request, Response } from 'express'
import type { MaybePromise } from '../../src/maybe-promise.js'
import type { Entrance } from '../../src/output/adapter-api.js'
import type { Decision } from '../../src/output/lifecycle.js'
import { type Framework, NodeExchange } from '../../src/output/node/exchange.js'
import { watchErrors } from './errors.js'
import { routePattern } from './route-pattern.js'
import { shareShapes } from './shared-shapes.js'

const express: Framework<Request> = {
  scheme: (req) => req.protocol,
  // Express 4's `req.host` has no port.
  host(req) {
    const forwarded = req.headers['x-forwarded-host'] as string | undefined
    const isTrusted = forwarded && req.app.get('trust proxy fn')(req.socket.remoteAddress, 0)
    return isTrusted
      ? (forwarded.split(',')[0] as string).trim()
      : (req.headers.host ?? (req.headers[':authority'] as string | undefined) ?? '')
  },
  url: (req) => req.originalUrl,
  routedUrl: (req) => req.baseUrl + req.url,
  user: (req) => (req as { user?: unknown }).user || (req as { auth?: unknown }).auth,
  parsedBody: (req) => req.body,
  watchErrors: (req) => watchErrors(req.app),
  route: routePattern,
}

/** Takes an Express request into the cache, for the middleware and for NestJS. Never throws or rejects. */
export function enterWith(enter: Entrance, req: Request, res: Response): MaybePromise<Decision> {
  shareShapes(req, res)
  return enter(new NodeExchange(express, req, req, res))
}
