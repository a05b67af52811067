import type { Render } from '../../src/output/forward/render.js'
import type { Decision } from '../../src/output/lifecycle.js'
import type { RequestState } from '../../src/output/request/context.js'
import { partialFor } from '../../src/output/serve/conditional.js'
import type { Hit } from '../../src/output/serve/hit.js'
import type { FastifyExchange } from './exchange.js'
import { bodyValueOf, discard, payloadOf, settled } from './payload.js'

/** The request header that turns @fastify/compress off. */
const NO_COMPRESSION = 'x-no-compression'

/**
 * One response on its way through the `onSend` hooks. A page is stored as it was before the first
 * hook, so the hooks see a hit as they saw the miss. What they leave alone goes out as stored.
 */
export class Delivery {
  private hit: Hit | undefined
  /** What the first hook was given. */
  private payload: unknown
  private excuseHooks: ((hasMadeBody: boolean) => void) | undefined
  private hasBegun = false
  private isReplaced = false
  private stopsCompression = false

  constructor(
    private readonly exchange: FastifyExchange,
    private readonly decision: Decision,
  ) {}

  /** `preSerialization` hooks help to make the page, but a header about one request is no part of it. */
  beforeSerialization(): void {
    if (this.decision.kind === 'render') this.excuseHooks = this.decision.deferred()
  }

  /** Returns the payload for the first hook. */
  begin(given: unknown): unknown {
    const { decision, hasBegun } = this
    this.hasBegun = true
    // Where a hook or a stream fails, the hooks run again for the error handler's answer.
    if (hasBegun) return given
    if (decision.kind === 'hit') this.payload = this.lend(decision)
    else if (decision.kind === 'render' && decision.isOpen)
      this.payload = this.take(decision, given)
    else this.payload = given
    return this.payload
  }

  /** Notes what a hook has made of the payload. */
  follow(payload: unknown): void {
    // Fastify's own hook drops the body of a HEAD.
    if (payload === this.payload || (payload === null && this.exchange.method === 'HEAD')) return
    this.isReplaced = true
    this.setCompression(true)
  }

  /** Runs code that also runs on a hit, so that what it reads does not join the key. */
  apart<T>(work: () => T): T {
    const { reads } = this.exchange.holder.outputCache as RequestState
    return reads ? reads.apart(work) : work()
  }

  /** Returns the payload for Fastify to write, after the last hook. */
  finish(payload: unknown): unknown {
    const { hit, exchange } = this
    const { head, holder: res } = exchange
    this.follow(payload)
    this.setCompression(true)
    if (res.headersSent) return payload
    // Fastify is about to drop these, and in its older versions only from the reply's own headers.
    if (res.statusCode === 204 && payload !== undefined && payload !== null)
      for (const name of ['content-type', 'content-length']) head.removeHeader(name)
    // Middleware that has wrapped `writeHead` changes the headers on Node's response.
    if (!hit || Object.hasOwn(res, 'writeHead')) head.flush()
    this.hit = undefined
    if (!hit) return payload
    const { body, status } = hit.entry
    const isChanged = this.isReplaced || (Buffer.isBuffer(payload) && !payload.equals(body))
    if (isChanged || res.statusCode !== status) {
      hit.finishReplaced()
      return payload
    }
    if (status !== 204) head.setHeader('Content-Length', body.length)
    const bytes = hit.negotiate()
    return bytes.length > 0 ? bytes : null
  }

  fail(error: unknown): void {
    if (this.decision.kind === 'render') this.decision.onFailure(error)
  }

  private take(render: Render, given: unknown): unknown {
    const { reply } = this.exchange
    this.excuseHooks?.(true)
    let payload = settled(given, reply)
    const standIn = render.standInForAnswer()
    if (standIn) {
      discard(payload)
      return this.lend(standIn) ?? ''
    }
    if (render.hasFailed) return payload
    // A type that Fastify guessed from a body which it will not send is no update of the stored one.
    if (reply.statusCode === 304 && payload !== undefined) reply.removeHeader('content-type')
    const confirmed = render.confirmed()
    if (confirmed) {
      discard(payload)
      payload = payloadOf(confirmed) ?? ''
    }
    this.setCompression(!render.takeBody(bodyValueOf(payload, reply), () => !this.isReplaced))
    return payload
  }

  private lend(hit: Hit): unknown {
    const { entry, context } = hit
    this.hit = hit
    // A hook may put a stream of another length in the body's place.
    hit.present(false)
    if (context.head.hasHeader('content-length')) context.head.removeHeader('content-length')
    this.setCompression(!hit.coding && partialFor(context, entry.body.length) === undefined)
    return payloadOf(entry)
  }

  /** The plugin would encode what was encoded when it was stored, or what becomes a 304 or a range. */
  private setCompression(isOn: boolean): void {
    if (isOn !== this.stopsCompression) return
    const { exchange } = this
    this.apart(() => {
      if (isOn) exchange.setRequestHeader(NO_COMPRESSION, undefined)
      this.stopsCompression = !isOn && exchange.req.headers[NO_COMPRESSION] === undefined
      if (this.stopsCompression) exchange.setRequestHeader(NO_COMPRESSION, '1')
    })
  }
}
