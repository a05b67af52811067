import { fieldText, type MutableFields } from '../../http/fields.js'
import { Directives } from '../../policy/directives.js'
import type { Item } from '../../store/store.js'
import type { Entry } from '../entry/entry.js'
import { applyChanges, changedValue, changesSince } from '../entry/header-changes.js'
import type { Exchange } from '../exchange.js'
import type { RequestState } from '../request/context.js'
import { inherit } from '../write/dependencies.js'

/** These describe the stored bytes, which a 304 does not replace (RFC 9111 §3.2). */
const NOT_UPDATED = [
  'content-length',
  'content-encoding',
  'content-range',
  'content-md5',
  'content-digest',
  'transfer-encoding',
]

/**
 * Turns the handler's 304 into the stored response with its headers updated (RFC 9111 §4.3.4).
 * Returns false where the 304 names another version, whose headers must not be stored for this one.
 */
export function restoreFrom(entry: Entry, exchange: Exchange, before: MutableFields): boolean {
  const { head } = exchange
  const stored = entry.ownsEtag ? undefined : changedValue(entry.headers, 'etag')
  const given = fieldText(head.getHeader('etag'))
  const isSame = stored === undefined || given === undefined || opaque(stored) === opaque(given)
  for (const name of NOT_UPDATED) if (head.hasHeader(name)) head.removeHeader(name)
  if (!isSame) head.removeHeader('etag')

  // The age starts anew, and so must the date that it is measured from.
  const updated = new Set(['date'])
  for (const [name, value] of changesSince(head, before))
    if (value !== null) updated.add(name.toLowerCase())
  if (entry.ownsEtag) updated.add('etag')
  if (entry.ownVary.length > 0 && !head.hasHeader('vary'))
    head.setHeader('Vary', entry.ownVary.join(', '))
  applyChanges(
    head,
    entry.headers.filter(([name]) => !updated.has(name.toLowerCase())),
  )
  if (entry.status !== 204) head.setHeader('Content-Length', entry.body.length)
  exchange.setStatus(entry.status, entry.statusMessage)
  return isSame
}

/** A handler that answers 304 may return before it names the page's tags and validators. */
export function inheritFrom(item: Item<Entry>, state: RequestState): void {
  const directives = state.directives ?? new Directives()
  state.directives = directives
  inherit(directives, item)
  if (directives.validations.length === 0) directives.validations.push(...item.value.validations)
}

function opaque(etag: string): string {
  return etag.startsWith('W/') ? etag.slice(2) : etag
}
