/**
 * Node writes a header that is not ASCII as UTF-8 where the body starts with a string, and otherwise
 * as Latin-1. It also decodes `Content-Disposition` once where it knows the body's length. A hit is
 * always written as Latin-1, so the cache stores the bytes that the miss had.
 */

import type { ServerResponse } from 'node:http'
import { isAscii } from '../../http/fields.js'
import { intercept } from './intercept.js'

const VALID = /^[\t -~\x80-\xff]*$/

/** Call before the head is written. The result gives a value as it went out, or else unchanged. */
export function watchHeaderBytes(res: ServerResponse): (value: string) => string {
  let isUtf8: boolean | undefined
  const send = intercept(res, '_send', (data, encoding, ...rest) => {
    isUtf8 ??= typeof data === 'string' && (!encoding || encoding === 'utf8')
    return send.call(res, data, encoding, ...rest)
  })
  return (value) => {
    const decoded = Buffer.from(value, 'latin1').toString()
    const head = (res as { _header?: string })._header ?? ''
    const written = !head.includes(value) && head.includes(decoded) ? decoded : value
    const bytes = Buffer.from(written, isUtf8 ? 'utf8' : 'latin1').toString('latin1')
    return VALID.test(bytes) ? bytes : value
  }
}

/** Writes the head before `end` tells Node the length, where that would change the bytes of `values`. */
export function keepHeaderBytes(
  res: ServerResponse,
  values: unknown = res.getHeader('content-disposition'),
): void {
  if (values === undefined || res.headersSent || isAscii(String(values))) return
  const length = res.getHeader('content-length')
  if (length !== undefined) {
    res.removeHeader('content-length')
    res.setHeader('Content-Length', length)
  }
  res.writeHead(res.statusCode)
}
