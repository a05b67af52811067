import { fault } from '../../errors.js'
import { parseCacheControl } from '../../http/cache-control.js'
import { fieldNames, fieldText } from '../../http/fields.js'
import { andThen, attempt, type MaybePromise } from '../../maybe-promise.js'
import type { Cause } from '../../observe/observer.js'
import { keptOffServer } from '../../policy/directives.js'
import { isPlainUrl } from '../key/query.js'
import { isPlainObject } from '../key/text.js'
import type { Visit } from './context.js'
import { credentialBypasses, findCredential } from './credentials.js'

/** Why the request must neither read nor fill the cache, if it must not. */
export function bypassCause(visit: Visit): MaybePromise<Cause | undefined> {
  const { policy } = visit
  if (!policy.enabled || visit.engine.closed) return { reason: 'disabled' }
  const unfit = unfitRequest(visit)
  if (unfit) return unfit
  const { when } = policy
  if (!when) return personalCause(visit)

  const allowed = attempt(
    () => when(visit.request),
    (error) => {
      throw fault('ERR_OUTPUT_CACHE_CALLBACK', 'The "when" function', error)
    },
  )
  return andThen(allowed, (yes): Cause | undefined =>
    yes ? personalCause(visit) : { reason: 'when' },
  )
}

function unfitRequest(visit: Visit): Cause | undefined {
  const { method, headers } = visit
  // An offer of h2c, which some clients add to every request, changes nothing unless it is taken.
  const isUpgrade = headers.upgrade !== undefined && headers.upgrade !== 'h2c'
  if (!visit.policy.methods.includes(method) || isUpgrade) return { reason: 'method' }
  if (!isPlainUrl(visit.url)) return { reason: 'url' }
  if (hasBody(visit) && !(method === 'POST' && isParsed(visit))) return { reason: 'body' }
  if (headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined) {
    return { reason: 'precondition' }
  }
  return undefined
}

function hasBody({ headers, req }: Visit): boolean {
  const length = headers['content-length']
  if (length !== undefined) return Number(length) !== 0
  if (headers['transfer-encoding'] !== undefined) return true
  // HTTP/2 needs neither header.
  return (
    req.httpVersionMajor === 2 &&
    !(req as { stream?: { endAfterHeaders?: boolean } }).stream?.endAfterHeaders
  )
}

function isParsed(visit: Visit): boolean {
  // Body parsers leave `{}` for a type that they skip, and keep uploaded files out of the body.
  if (!visit.req.readableEnded || /^\s*multipart\//i.test(visit.header('content-type') ?? ''))
    return false
  const body = visit.framework.parsedBody(visit.native)
  const isEmpty = isPlainObject(body) && Object.keys(body).length === 0
  return isEmpty ? Number(visit.headers['content-length']) <= '{}'.length : body !== undefined
}

function personalCause(visit: Visit): Cause | undefined {
  visit.hadUser = visit.hasUser()
  visit.credential = findCredential(visit)
  if (credentialBypasses(visit)) return visit.credential
  const { directives } = visit.controls
  if (directives?.faulty) return { reason: 'error' }
  const reason = keptOffServer(visit.policy, directives)
  return reason ? { reason } : forbiddenBefore(visit)
}

/** The middleware before the cache has already said that this response is not to be shared. */
function forbiddenBefore({ res, policy }: Visit): Cause | undefined {
  const vary = res.getHeader('vary')
  if (vary !== undefined && fieldNames(vary).includes('*')) return { reason: 'vary-star' }
  return forbiddenBy(fieldText(res.getHeader('cache-control')), policy.duration !== undefined)
}

/** What in the app's own `Cache-Control` forbids storing. Without a duration, `no-cache` does not. */
export function forbiddenBy(cacheControl: string | undefined, isTimed: boolean): Cause | undefined {
  if (cacheControl === undefined) return undefined
  const directives = parseCacheControl(cacheControl)
  if (directives.has('private')) return { reason: 'private' }
  if (directives.has('no-store')) return { reason: 'no-store' }
  return isTimed && directives.has('no-cache') ? { reason: 'no-cache' } : undefined
}
