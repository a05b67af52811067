/** Takes a Fastify request into the cache and carries out the decision, for the plugin and for NestJS. */
import type { FastifyReply, FastifyRequest } from 'fastify'
import { andThen, type MaybePromise } from '../../src/maybe-promise.js'
import type { Entrance } from '../../src/output/adapter-api.js'
import type { Exchange } from '../../src/output/exchange.js'
import type { Pass } from '../../src/output/forward/pass.js'
import type { Render } from '../../src/output/forward/render.js'
import type { Decision } from '../../src/output/lifecycle.js'
import { NodeExchange } from '../../src/output/node/exchange.js'
import { beforeHead } from '../../src/output/node/intercept.js'
import { send } from '../../src/output/node/send.js'
import { Delivery } from './delivery.js'
import { FastifyExchange, fastify } from './exchange.js'
import { type Hook, internalsOf, type RouteContext } from './internals.js'

/** Registered, so that both builds of the package know them. */
const DELIVERY: unique symbol = Symbol.for('http-output-cache.fastify.delivery')
const HAS_HOOKS: unique symbol = Symbol.for('http-output-cache.fastify.hasHooks')

type Reply = FastifyReply & { [DELIVERY]?: Delivery; outputCache?: unknown }
type Route = RouteContext & { [HAS_HOOKS]?: boolean }

const UNKNOWN_FASTIFY = 'This version of Fastify keeps its hooks where the cache cannot find them'

/** Never throws or rejects. */
export function enterWith(
  enter: Entrance,
  request: FastifyRequest,
  reply: Reply,
): MaybePromise<Decision> {
  const internals = internalsOf(reply)
  if (!internals) {
    const exchange = new NodeExchange(fastify, request, request.raw, reply.raw)
    const decision = enter(exchange, new Error(UNKNOWN_FASTIFY))
    Object.assign(reply, { outputCache: exchange.holder.outputCache })
    return decision
  }
  const route: Route = internals.route
  route[HAS_HOOKS] ??= surroundHooks(route)
  const exchange = new FastifyExchange(reply, internals)
  const decided = enter(exchange)
  reply.outputCache = exchange.holder.outputCache as Reply['outputCache']
  return andThen(decided, (decision) => {
    if (decision.kind === 'pass' || decision.kind === 'render') follow(decision, exchange, reply)
    return decision
  })
}

/** Follows the handler's response through the `onSend` hooks. */
export function follow(decision: Pass | Render, given: Exchange, reply: Reply): void {
  const exchange = given as FastifyExchange
  const delivery = new Delivery(exchange, decision)
  reply[DELIVERY] = delivery
  beforeHead(reply.raw, () => {
    exchange.head.leave()
    // `callNotFound()` answers through another route, whose hooks the cache does not surround.
    if (internalsOf(reply)?.route !== exchange.internals.route)
      delivery.fail({ status: reply.statusCode })
  })
}

/** Answers the request, and returns false where the handler has to. */
export function answer(decision: Decision, reply: Reply): boolean {
  if (decision.kind === 'pass' || decision.kind === 'render') return false
  if (decision.kind === 'end') {
    reply.send()
    return true
  }
  const exchange = decision.context.exchange as FastifyExchange
  // A page that its handler wrote to Node's response has not been through the hooks either.
  if ((exchange.internals.route as Route)[HAS_HOOKS] && decision.entry.bodyKind !== 'bytes') {
    reply[DELIVERY] = new Delivery(exchange, decision)
    reply.send()
  } else {
    exchange.head.flush()
    send(decision, reply.raw)
    // Middleware may hold `end` back, and Fastify would then take the request for unanswered.
    if (!reply.sent) reply.hijack()
  }
  return true
}

/** Puts the cache before, between and after a route's `onSend` hooks. Returns whether it has any. */
function surroundHooks(route: RouteContext): boolean {
  const hooks = route.onSend ?? []
  route.onSend = [first, ...hooks.map(followed), last]
  route.preSerialization &&= [preSerialization, ...route.preSerialization]
  route.onError = [onError, ...(route.onError ?? [])]
  return hooks.length > 0
}

const preSerialization: Hook = (_request, reply: Reply, _payload, done) => {
  reply[DELIVERY]?.beforeSerialization()
  done()
}

const first: Hook = (_request, reply: Reply, payload, done) =>
  done(null, reply[DELIVERY]?.begin(payload))

const last: Hook = (_request, reply: Reply, payload, done) =>
  done(null, reply[DELIVERY]?.finish(payload))

const onError: Hook = (_request, reply: Reply, error, done) => {
  reply[DELIVERY]?.fail(error)
  done()
}

function followed(hook: Hook): Hook {
  return (request, reply: Reply, payload, done) => {
    const delivery = reply[DELIVERY]
    if (!delivery) return hook(request, reply, payload, done)
    delivery.follow(payload)
    return delivery.apart(() => hook(request, reply, payload, done))
  }
}
