import type { FieldValue, MutableFields } from '../../http/fields.js'
import type { ResponseHead } from '../exchange.js'

/** The status and headers of a `Response` that is yet to be made. */
export class FetchHead implements ResponseHead {
  statusCode = 200
  statusText = ''
  headersSent = false
  private readonly fields = new Map<string, FieldValue>()
  private readonly listeners: ((name: string) => void)[] = []

  getHeader(name: string): FieldValue | undefined {
    return this.fields.get(name.toLowerCase())
  }

  hasHeader(name: string): boolean {
    return this.fields.has(name.toLowerCase())
  }

  getHeaders(): MutableFields {
    const headers: MutableFields = Object.create(null)
    for (const [name, value] of this.fields) headers[name] = value
    return headers
  }

  getHeaderNames(): string[] {
    return [...this.fields.keys()]
  }

  setHeader(name: string, value: FieldValue): void {
    this.fields.set(name.toLowerCase(), value)
    for (const listener of this.listeners) listener(name)
  }

  removeHeader(name: string): void {
    this.fields.delete(name.toLowerCase())
    for (const listener of this.listeners) listener(name)
  }

  onChange(listener: (name: string) => void): void {
    this.listeners.push(listener)
  }

  /** Takes over a response's status and headers. Those that it does not name stay. */
  absorb({ status, statusText, headers }: Response): void {
    this.statusCode = status
    this.statusText = statusText
    const cookies: string[] = []
    for (const [name, value] of headers) {
      if (name === 'set-cookie') cookies.push(value)
      else this.setHeader(name, value)
    }
    if (cookies.length > 0) this.setHeader('set-cookie', cookies)
  }

  toInit(): ResponseInit {
    const headers: [string, string][] = []
    for (const [name, value] of this.fields) {
      if (typeof value === 'object') for (const line of value) headers.push([name, line])
      else headers.push([name, String(value)])
    }
    return { status: this.statusCode, statusText: this.statusText, headers }
  }

  /** Sets the headers that differ on the response that was absorbed. False where it is immutable. */
  writeTo({ headers }: Response): boolean {
    try {
      for (const [name] of [...headers]) if (!this.fields.has(name)) headers.delete(name)
      for (const [name, value] of this.fields)
        if (name !== 'set-cookie' && headers.get(name) !== value) headers.set(name, String(value))
      return true
    } catch {
      return false
    }
  }
}
