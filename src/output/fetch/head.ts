import { isUtf8 } from 'node:buffer'
import type { FieldValue, MutableFields } from '../../http/fields.js'
import type { ResponseHead } from '../exchange.js'

/** The status and headers of a `Response` that is yet to be made. */
export class FetchHead implements ResponseHead {
  statusCode = 200
  statusText = ''
  protected own: Headers | undefined
  private isSent = false
  private listener: ((name: string) => void) | undefined

  get headers(): Headers {
    this.own ??= new Headers()
    return this.own
  }

  get headersSent(): boolean {
    return this.isSent
  }

  get isEmpty(): boolean {
    return this.own === undefined || this.own.keys().next().done === true
  }

  getHeader(name: string): FieldValue | undefined {
    const value = this.headers.get(name) ?? undefined
    const isCookie = value !== undefined && name.toLowerCase() === 'set-cookie'
    return isCookie ? this.headers.getSetCookie() : value
  }

  hasHeader(name: string): boolean {
    return this.headers.has(name)
  }

  getHeaders(): MutableFields {
    const { headers } = this
    const fields: MutableFields = Object.create(null)
    for (const [name, value] of headers) fields[name] = value
    if (fields['set-cookie'] !== undefined) fields['set-cookie'] = headers.getSetCookie()
    return fields
  }

  getHeaderNames(): string[] {
    return [...new Set(this.headers.keys())]
  }

  setHeader(name: string, value: FieldValue): void {
    this.write(name, value)
    this.notify(name)
  }

  removeHeader(name: string): void {
    this.write(name, undefined)
    this.notify(name)
  }

  onChange(listener: (name: string) => void): void {
    const earlier = this.listener
    const both = (name: string): void => {
      earlier?.(name)
      listener(name)
    }
    this.listener = both
  }

  markSent(): void {
    this.isSent = true
  }

  /** Takes over a response's status and headers. Those that it does not name stay. */
  absorb({ status, statusText, headers }: Response): void {
    this.statusCode = status
    this.statusText = statusText
    const earlier = this.own
    this.own = new Headers(headers)
    for (const [name, value] of earlier ?? []) if (!headers.has(name)) this.own.append(name, value)
  }

  /** Bun shows no `Content-Type` on a `Response` of a string, and works it out from the lost string. */
  stateImpliedType(body: Buffer): void {
    if (process.versions.bun && body.length > 0 && !this.hasHeader('content-type') && isUtf8(body))
      this.setHeader('content-type', 'text/plain;charset=utf-8')
  }

  /** The response has come back from outer middleware, and its headers are changed in place. */
  reopen(response: Response): void {
    this.isSent = false
    this.own = response.headers
  }

  toInit(): ResponseInit {
    return { status: this.statusCode, statusText: this.statusText, headers: this.headers }
  }

  toResponse(body: Buffer | null): Response {
    // A server may state the length of bytes even beside the handler's `Transfer-Encoding`.
    const isChunked = body !== null && this.hasHeader('transfer-encoding')
    return new Response(isChunked ? new Blob([body]).stream() : body, this.toInit())
  }

  /** Sets the headers that differ on the response that was absorbed. False where it is immutable. */
  writeTo({ headers }: Response): boolean {
    try {
      for (const [name] of [...headers]) if (!this.hasHeader(name)) headers.delete(name)
      for (const [name, value] of this.headers)
        if (name !== 'set-cookie' && headers.get(name) !== value) headers.set(name, value)
      return true
    } catch {
      return false
    }
  }

  protected notify(name: string): void {
    this.listener?.(name)
  }

  protected write(name: string, value: FieldValue | undefined): void {
    const { headers } = this
    if (value === undefined || typeof value === 'object') {
      headers.delete(name)
      for (const line of value ?? []) headers.append(name, line)
    } else headers.set(name, String(value))
  }
}
