import { isNotModified } from '../../http/conditional.js'
import { fieldText } from '../../http/fields.js'
import { selectRange } from '../../http/range.js'
import type { Slice } from '../exchange.js'
import type { CacheContext } from '../request/context.js'

const NO_BYTES: Slice = { start: 0, end: 0 }
const BODY_HEADERS = ['content-type', 'content-length', 'content-encoding', 'transfer-encoding']

/** Whether the request may be answered with less than the whole body. */
export function isConditionalOrRange({ headers, method, state, policy }: CacheContext): boolean {
  return (
    method !== 'POST' &&
    !policy.dryRun &&
    state.placeholders === undefined &&
    (headers['if-none-match'] ?? headers['if-modified-since'] ?? headers.range) !== undefined
  )
}

/** What the request's conditions and range leave of a whole response (RFC 9110 §13.2.2). */
export function partialFor(
  context: CacheContext,
  length: number | undefined,
): 'not-modified' | ReturnType<typeof selectRange> {
  const { head, headers, method } = context
  if (!isConditionalOrRange(context) || head.statusCode < 200 || head.statusCode > 299)
    return undefined
  const etag = fieldText(head.getHeader('etag'))
  const lastModified = fieldText(head.getHeader('last-modified'))
  // RFC 9111 §4.3.2: the date stands in for a missing Last-Modified.
  const modified = lastModified ?? fieldText(head.getHeader('date'))
  if (isNotModified(headers, { etag, lastModified: modified })) return 'not-modified'
  if (method !== 'GET' || head.statusCode !== 200 || length === undefined) return undefined
  return selectRange(headers, length, { etag, lastModified })
}

/**
 * Turns a whole response into the 304, 206 or 416 that the request asks for, and returns the part
 * of the body that goes with it. `length` is absent for a body of unknown size.
 */
export function answerPartially(
  context: CacheContext,
  length: number | undefined,
): Slice | undefined {
  const { head } = context
  const range = partialFor(context, length)
  if (range === undefined) return undefined
  if (range === 'not-modified') {
    context.exchange.setStatus(304)
    for (const name of BODY_HEADERS) head.removeHeader(name)
    return NO_BYTES
  }
  const slice = range === 'unsatisfiable' ? NO_BYTES : { start: range.start, end: range.end + 1 }
  context.exchange.setStatus(range === 'unsatisfiable' ? 416 : 206)
  if (range === 'unsatisfiable') for (const name of BODY_HEADERS) head.removeHeader(name)
  head.setHeader(
    'Content-Range',
    `bytes ${range === 'unsatisfiable' ? '*' : `${range.start}-${range.end}`}/${length}`,
  )
  head.setHeader('Content-Length', slice.end - slice.start)
  if (head.hasHeader('transfer-encoding')) head.removeHeader('transfer-encoding')
  // Compression further out would encode the slice, and the offsets would name the wrong bytes.
  context.exchange.setRequestHeader('accept-encoding', 'identity')
  return slice
}
