import { isNotModified } from '../../http/conditional.js'
import { fieldText } from '../../http/fields.js'
import { selectRange } from '../../http/range.js'
import { setStatus } from '../node/head.js'
import type { Slice } from '../node/interceptor.js'
import type { CacheContext } from '../request/context.js'

const NO_BYTES: Slice = { start: 0, end: 0 }
const BODY_HEADERS = ['content-type', 'content-length', 'content-encoding', 'transfer-encoding']

/** Whether the request may be answered with less than the whole body. */
export function asksForLess({ headers, method, controls }: CacheContext): boolean {
  return (
    method !== 'POST' &&
    controls.holes === undefined &&
    (headers['if-none-match'] ?? headers['if-modified-since'] ?? headers.range) !== undefined
  )
}

/**
 * Turns a whole response into the 304, 206 or 416 that the request asks for (RFC 9110 §13.2.2), and
 * returns the part of the body that goes with it. `length` is absent for a body of unknown size.
 */
export function answerWithLess(
  context: CacheContext,
  length: number | undefined,
): Slice | undefined {
  const { res, headers } = context
  if (res.statusCode < 200 || res.statusCode > 299) return undefined
  const etag = fieldText(res.getHeader('etag'))
  const lastModified = fieldText(res.getHeader('last-modified'))
  // RFC 9111 §4.3.2: the date stands in for a missing Last-Modified.
  if (
    isNotModified(headers, {
      etag,
      lastModified: lastModified ?? fieldText(res.getHeader('date')),
    })
  ) {
    setStatus(res, 304)
    for (const name of BODY_HEADERS) res.removeHeader(name)
    return NO_BYTES
  }

  if (context.method !== 'GET' || res.statusCode !== 200 || length === undefined) return undefined
  const range = selectRange(headers, length, { etag, lastModified })
  if (range === undefined) return undefined
  const slice = range === 'unsatisfiable' ? NO_BYTES : { start: range.start, end: range.end + 1 }
  setStatus(res, range === 'unsatisfiable' ? 416 : 206)
  if (range === 'unsatisfiable') for (const name of BODY_HEADERS) res.removeHeader(name)
  res.setHeader(
    'Content-Range',
    `bytes ${range === 'unsatisfiable' ? '*' : `${range.start}-${range.end}`}/${length}`,
  )
  res.setHeader('Content-Length', slice.end - slice.start)
  if (res.hasHeader('transfer-encoding')) res.removeHeader('transfer-encoding')
  // Compression further out would encode the slice, and the offsets would name the wrong bytes.
  context.req.headers['accept-encoding'] = 'identity'
  return slice
}
