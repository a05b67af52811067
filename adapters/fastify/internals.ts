/**
 * The two things that the cache needs and Fastify has no API for: a route's final list of hooks, so
 * as to stand before and after all of them, and the headers that a reply has not yet given to Node.
 */
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { MutableFields } from '../../src/http/fields.js'

export type Hook = (
  request: FastifyRequest,
  reply: FastifyReply,
  payload: unknown,
  done: (error?: null, payload?: unknown) => void,
) => unknown

/** What Fastify keeps for one route. */
export interface RouteContext {
  readonly config: { readonly url?: string }
  preSerialization: Hook[] | null
  onSend: Hook[] | null
  onError: Hook[] | null
}

export interface Internals {
  readonly route: RouteContext
  readonly headers: MutableFields
}

/** A memo. NestJS brings its own copy of Fastify, and each copy has its own symbols. */
let keys = { route: Symbol() as symbol, headers: Symbol() as symbol }

/** Returns `undefined` under a Fastify that keeps them in another way. */
export function internalsOf(reply: FastifyReply): Internals | undefined {
  if (!(keys.headers in reply))
    keys = {
      route: keyOf(reply.request, 'fastify.context'),
      headers: keyOf(reply, 'fastify.reply.headers'),
    }
  const route = (reply.request as unknown as Record<symbol, RouteContext>)[keys.route]
  const headers = (reply as unknown as Record<symbol, MutableFields>)[keys.headers]
  return headers && route?.onSend !== undefined ? { route, headers } : undefined
}

function keyOf(object: object, description: string): symbol {
  const symbols = Object.getOwnPropertySymbols(object)
  return symbols.find((each) => each.description === description) ?? Symbol()
}
