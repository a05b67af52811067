/** Between the payload that `onSend` hooks are given and the core's bodies. */
import { ReadStream } from 'node:fs'
import { Readable } from 'node:stream'
import type { FastifyReply } from 'fastify'
import { HOP_BY_HOP } from '../../src/http/fields.js'
import type { Entry } from '../../src/output/entry/entry.js'
import { NOTHING } from '../../src/output/exchange.js'
import type { BodyValue } from '../../src/output/forward/body-value.js'
import { textOf } from '../body-text.js'
import { isStream, spyOn } from '../streams.js'

export function bodyValueOf(payload: unknown, reply: FastifyReply): BodyValue {
  if (isStream(payload))
    return { kind: 'stream', spy: spyOn(payload), isFile: payload instanceof ReadStream }
  // Under HTTP/2 Fastify writes a large body in pieces.
  const mayBeSplit = reply.request.raw.httpVersionMajor > 1
  if (typeof payload === 'string') return { kind: 'text', bytes: Buffer.from(payload), mayBeSplit }
  if (Buffer.isBuffer(payload)) return { kind: 'buffer', bytes: payload, mayBeSplit }
  if (payload === undefined || payload === null) return { kind: 'null', bytes: NOTHING, mayBeSplit }
  return { kind: 'json' }
}

/** A stored body in the form that the handler gave it. */
export function payloadOf({ bodyKind, body }: Entry): unknown {
  if (bodyKind === 'text') return textOf(body)
  if (bodyKind === 'null') return undefined
  // A copy, or a hook that changes it would change the page for everybody.
  const copy = Buffer.from(body)
  return bodyKind === 'stream' ? Readable.from([copy], { objectMode: false }) : copy
}

/** Does now what Fastify would do after the hooks, so that the cache sees the response that results. */
export function settled(payload: unknown, reply: FastifyReply): unknown {
  if (payload === undefined || payload === null) return payload
  if (Object.prototype.toString.call(payload) === '[object Response]') {
    const { status, headers, body } = payload as Response
    reply.code(status)
    for (const [name, value] of headers) if (!HOP_BY_HOP.has(name)) reply.header(name, value)
    // `fetch` decodes a body and keeps the length that it had.
    if (headers.has('content-encoding')) reply.removeHeader('content-length')
    return settled(body ?? '', reply)
  }
  if (typeof (payload as ReadableStream).getReader === 'function')
    return settled(Readable.fromWeb(payload as Parameters<typeof Readable.fromWeb>[0]), reply)
  if (reply.statusCode !== 204) return payload
  reply.removeHeader('content-type').removeHeader('content-length')
  discard(payload)
  return ''
}

export function discard(payload: unknown): void {
  if (isStream(payload)) (payload.on('error', () => {}) as Partial<Readable>).destroy?.()
}
