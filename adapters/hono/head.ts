import type { Context } from 'hono'
import type { FieldValue } from '../../src/http/fields.js'
import { FetchHead } from '../../src/output/fetch/head.js'

/** The headers that are set on a context, until there is a response to take them from. */
export class ContextHead extends FetchHead {
  private stage: 'before' | 'handler' | 'response' = 'before'
  /** What the cache has set. Hono drops it where the handler makes a `Response` of its own. */
  private written: FetchHead | undefined

  constructor(private readonly c: Context) {
    super()
  }

  /** Reading `c.res` would make a response, whose headers Hono then prefers to the handler's. */
  override get headers(): Headers {
    if (this.stage === 'handler' || !this.own) this.own = this.c.newResponse(null, 200).headers
    return this.own
  }

  override get headersSent(): boolean {
    return super.headersSent || (this.stage === 'before' && this.c.finalized)
  }

  /** `secureHeaders` makes it before `next()`, and sets its header after. */
  get nonce(): string | undefined {
    return this.c.get('secureHeadersNonce')
  }

  /** The handler is about to run, and sets its headers on the context. */
  followContext(): void {
    const { c } = this
    const { header } = c
    this.stage = 'handler'
    const value = (...args: Parameters<typeof header>): void => {
      header.apply(c, args)
      if (this.stage === 'handler') this.notify(args[0])
    }
    // In Hono 5 it is a getter.
    Object.defineProperty(c, 'header', { value, configurable: true, writable: true })
  }

  /** From now on changes go into the cache's own response. */
  leaveContext(): void {
    this.own = this.headers
    this.stage = 'response'
  }

  override absorb(response: Response): void {
    this.stage = 'response'
    this.own = this.written?.headers
    super.absorb(response)
  }

  protected override write(name: string, value: FieldValue | undefined): void {
    super.write(name, value)
    if (this.stage === 'response') return
    this.written ??= new FetchHead()
    this.written.setHeader(name, value ?? [])
    this.c.header(name, undefined)
    for (const line of [value ?? []].flat()) this.c.header(name, String(line), { append: true })
  }
}
