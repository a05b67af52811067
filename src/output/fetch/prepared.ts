import { fieldText } from '../../http/fields.js'
import type { Hit } from '../serve/hit.js'
import type { PreparedHead } from '../serve/prepared-head.js'

/** The headers are a plain object, which a server's light `Response` gives to Node as it is. */
export function preparedResponse(hit: Hit, prepared: PreparedHead): Response {
  const { entry, coding } = hit
  const body = coding ? (entry[coding] as Buffer) : entry.body
  const list = prepared.listFor(hit)
  const headers: Record<string, string> = {}
  for (let index = 0; index < list.length; index += 2) {
    const name = (list[index] as string).toLowerCase()
    // The server measures a plain body.
    if (coding || body.length === 0 || name !== 'content-length')
      headers[name] = fieldText(list[index + 1]) as string
  }
  hit.count(body.length)
  return new Response(body.length > 0 ? body : null, {
    status: entry.status,
    statusText: entry.statusMessage ?? '',
    // Node garbles this one where it knows the length first. `Headers` sorts it before the length.
    headers: 'content-disposition' in headers ? new Headers(headers) : headers,
  })
}
