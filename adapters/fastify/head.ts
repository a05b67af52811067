import type { ServerResponse } from 'node:http'
import type { FieldValue, MutableFields } from '../../src/http/fields.js'
import { headerNamesOf } from '../../src/output/entry/header-changes.js'
import type { ResponseHead } from '../../src/output/exchange.js'

/** A reply's headers over those of Node's response, until they are moved there or left behind. */
export class ReplyHead implements ResponseHead {
  constructor(
    private readonly res: ServerResponse,
    private pending: MutableFields | undefined,
  ) {}

  get statusCode(): number {
    return this.res.statusCode
  }
  get headersSent(): boolean {
    return this.res.headersSent
  }
  get sendDate(): boolean {
    return this.res.sendDate
  }
  set sendDate(value: boolean) {
    this.res.sendDate = value
  }

  getHeader(name: string): FieldValue | undefined {
    const { pending } = this
    const key = name.toLowerCase()
    return pending && Object.hasOwn(pending, key) ? pending[key] : this.res.getHeader(name)
  }

  hasHeader(name: string): boolean {
    return this.getHeader(name) !== undefined
  }

  getHeaders(): MutableFields {
    return Object.assign(this.res.getHeaders(), this.pending)
  }

  getHeaderNames(): string[] {
    return Object.keys(this.getHeaders())
  }

  getRawHeaderNames(): string[] {
    const added = Object.keys(this.pending ?? {}).filter((name) => !this.res.hasHeader(name))
    return [...headerNamesOf(this.res), ...added]
  }

  /** A header stays where it is, so that a later change in the same place still replaces it. */
  setHeader(name: string, value: FieldValue): void {
    const { pending, res } = this
    const key = name.toLowerCase()
    // A new one is the reply's: only there do Fastify's error path and an older `removeHeader` reach it.
    // `Vary` has to go out even if the reply is left behind.
    const isNew = key !== 'vary' && !res.hasHeader(key)
    if (pending && (isNew || Object.hasOwn(pending, key))) pending[key] = value
    else res.setHeader(name, value)
  }

  removeHeader(name: string): void {
    delete this.pending?.[name.toLowerCase()]
    this.res.removeHeader(name)
  }

  /** Moves the reply's headers to Node's response, as Fastify is about to. */
  flush(): void {
    const { pending, res } = this
    for (const name in pending) {
      const value = pending[name] as FieldValue
      // First, so that a value which Node rejects does not fail the error page as well.
      delete pending[name]
      res.setHeader(name, value)
    }
    this.pending = undefined
  }

  /** Node's response is being written, with only the headers that it has been given. */
  leave(): void {
    this.pending = undefined
  }
}
