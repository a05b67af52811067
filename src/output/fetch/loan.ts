import type { Hit } from '../serve/hit.js'
import type { FetchExchange } from './exchange.js'
import { hasBodyOf } from './source.js'

const NO_TRANSFORM = 'no-transform'

/**
 * A hit on its way through outer middleware, which sees the plain page as it saw the miss. What it
 * leaves alone goes out as stored: encoded, or as a 304 or a range.
 */
export class Loan {
  readonly response: Response
  private readonly hasEncodings: boolean

  constructor(
    private readonly exchange: FetchExchange,
    private readonly hit: Hit,
  ) {
    const { entry } = hit
    const { head } = exchange
    hit.present()
    this.hasEncodings = (entry.br ?? entry.gzip) !== undefined
    if (this.hasEncodings) {
      // Compression passes over this. It would encode on every hit what was encoded once.
      head.headers.append('cache-control', NO_TRANSFORM)
      head.removeHeader('content-length')
    }
    this.response = head.toResponse(entry.body.length > 0 ? entry.body : null)
  }

  /** The answer to the client, where outer middleware has left `returned`. */
  settle(returned: Response, hasFailed: boolean): Response {
    const { exchange, hit } = this
    const { head } = exchange
    const { entry } = hit
    const { status } = returned
    // A 304 of outer middleware may lack these, and `max-age` counts from the page's birth.
    const lost = status === 304 ? ['age', 'cache-status'] : []
    const values = lost.map((name) => head.getHeader(name))
    head.reopen(returned)
    if (this.hasEncodings) allowTransforms(head.headers)
    if (!hasFailed && status === entry.status && hasBodyOf(returned, this.response)) {
      if (this.hasEncodings && !hit.coding) head.setHeader('content-length', entry.body.length)
      return exchange.make(hit.negotiate())
    }
    for (const [index, value] of values.entries())
      if (value !== undefined) head.setHeader(lost[index] as string, value)
    if (head.getHeader('content-length') === String(entry.body.length))
      head.removeHeader('content-length')
    head.statusCode = hasFailed ? 500 : status
    hit.finishReplaced()
    return returned
  }
}

function allowTransforms(headers: Headers): void {
  const stated = headers.get('cache-control')
  if (stated === NO_TRANSFORM) headers.delete('cache-control')
  else if (stated?.includes(NO_TRANSFORM))
    headers.set('cache-control', stated.replace(/, no-transform|^no-transform, /, ''))
}
