import { type Fields, fieldText, HOP_BY_HOP, isPerRequest } from '../../http/fields.js'
import type { HeaderChange } from '../entry/header-changes.js'

/** Headers that describe the page or the site, whatever their value. */
const OF_THE_PAGE =
  /^(access-control-|content-|cross-origin-|x-(content-type|frame|download)-options$|x-xss-protection$|x-powered-by$|strict-transport-security$|origin-agent-cluster$|(referrer|permissions)-policy$|(.+-)?cache-control$|expires$|last-modified$|etag$|link$|alt-svc$|server$)/

/** The cache or Node writes these anew for each response. */
const REWRITTEN: ReadonlySet<string> = new Set([
  'age',
  'vary',
  'content-length',
  'cache-status',
  ':status',
])

export interface PortableHeaders {
  readonly headers: readonly HeaderChange[]
  /** Those of unknown meaning, by name. */
  readonly doubtful: ReadonlyMap<string, string>
  /** One of those looks like an id, a counter or an echo of the request. */
  readonly needsProof: boolean
}

/**
 * The headers of a response that may go to another request. `earlier` is the doubtful
 * ones of another response for the same URL: what has changed since belongs to one request.
 */
export function portableHeaders(
  sent: readonly HeaderChange[],
  isStored: (name: string) => boolean,
  request: Fields,
  earlier: ReadonlyMap<string, string> | undefined,
): PortableHeaders {
  const doubtful = new Map<string, string>()
  const headers = sent.filter(([rawName, value]) => {
    const name = rawName.toLowerCase()
    if (REWRITTEN.has(name) || HOP_BY_HOP.has(name)) return false
    if (isStored(name)) return true
    if (isPerRequest(name)) return false
    if (OF_THE_PAGE.test(name)) return true
    const text = fieldText(value ?? undefined) ?? ''
    const isSteady = earlier === undefined || earlier.get(name) === text
    // Once it has been seen to change, no later value matches.
    doubtful.set(name, isSteady ? text : '')
    return isSteady
  })
  const asked = Object.values(request)
  const needsProof = [...doubtful.values()].some(
    (text) => /\d|\w{12}/.test(text) || asked.includes(text),
  )
  return { headers, doubtful, needsProof }
}
