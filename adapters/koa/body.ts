import { ReadStream } from 'node:fs'
import { Readable } from 'node:stream'
import type { Context } from 'koa'
import type { Entry } from '../../src/output/entry/entry.js'
import { NOTHING } from '../../src/output/exchange.js'
import type { BodyValue } from '../../src/output/forward/body-value.js'
import { textOf } from '../body-text.js'
import { isStream, spyOn } from '../streams.js'

const LOAN = Symbol('loan')

type Borrower = Context['response'] & { [LOAN]: Loan }

/** `ctx.body` as the handler left it, in the core's terms. */
export function bodyValueOf(body: unknown): BodyValue {
  if (body === null || body === undefined)
    return { kind: body === null ? 'null' : 'unset', bytes: NOTHING }
  if (typeof body === 'string') return { kind: 'text', bytes: Buffer.from(body) }
  if (Buffer.isBuffer(body)) return { kind: 'bytes', bytes: body }
  if (isStream(body))
    return { kind: 'stream', spy: spyOn(body), isFile: body instanceof ReadStream }
  // Koa 3 streams these and Koa 2 does not, so they are taken as Koa writes them.
  if (body instanceof Blob || body instanceof ReadableStream || body instanceof Response)
    return { kind: 'stream' }
  try {
    return { kind: 'json', bytes: Buffer.from(JSON.stringify(body)) }
  } catch {
    return { kind: 'json' }
  }
}

/**
 * A stored body, lent to the outer middleware as `ctx.body`. It becomes the string, object or
 * stream that the handler gave only when somebody reads it, which on most hits nobody does.
 */
export class Loan {
  private value: unknown
  private isRead = false
  private isReplaced = false

  constructor(
    private readonly ctx: Context,
    private readonly entry: Entry,
  ) {
    ;(ctx.response as Borrower)[LOAN] = this
    Object.defineProperty(ctx.response, 'body', LENT_BODY)
  }

  /** Whether the stored bytes are still what Koa would write. */
  isUnchanged(): boolean {
    const { bodyKind, body } = this.entry
    if (this.isReplaced || bodyKind === 'unset') return false
    if (!this.isRead) return true
    if (bodyKind === 'json') return JSON.stringify(this.value) === textOf(body)
    return bodyKind !== 'bytes' || body.equals(this.value as Buffer)
  }

  read(): unknown {
    if (!this.isRead) this.value = bodyValue(this.entry)
    this.isRead = true
    return this.value
  }

  replace(value: unknown): void {
    if (this.isRead && value === this.value) return
    const { ctx } = this
    this.isReplaced = true
    Reflect.deleteProperty(ctx.response, 'body')
    ctx.remove('Content-Length')
    ctx.body = value
  }
}

const LENT_BODY: PropertyDescriptor & ThisType<Borrower> = {
  configurable: true,
  get(): unknown {
    return this[LOAN].read()
  },
  set(value: unknown): void {
    this[LOAN].replace(value)
  },
}

function bodyValue({ bodyKind, body }: Entry): unknown {
  if (bodyKind === 'text') return textOf(body)
  if (bodyKind === 'json') return JSON.parse(textOf(body))
  if (bodyKind === 'null' || bodyKind === 'unset') return bodyKind === 'null' ? null : undefined
  // A copy, or middleware that changes it would change the page for everybody.
  const copy = Buffer.from(body)
  return bodyKind === 'stream' ? Readable.from([copy], { objectMode: false }) : copy
}
