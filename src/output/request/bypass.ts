import { fault } from '../../errors.js'
import { parseCacheControl } from '../../http/cache-control.js'
import { fieldNames, fieldText } from '../../http/fields.js'
import { andThen, attempt, type MaybePromise } from '../../maybe-promise.js'
import type { Cause } from '../../observe/observer.js'
import { keptOffServer } from '../../policy/directives.js'
import { isPlainUrl } from '../key/query.js'
import { isPlainObject } from '../key/text.js'
import type { CacheContext } from './context.js'
import { credentialBypasses, findCredential } from './credentials.js'

/** Why the request must neither read nor fill the cache, if it must not. */
export function bypassCause(context: CacheContext): MaybePromise<Cause | undefined> {
  const { policy } = context
  if (!policy.enabled || context.services.closed) return { reason: 'disabled' }
  const unfit = unfitRequest(context)
  if (unfit) return unfit
  const { when } = policy
  if (!when) return personalCause(context)

  const allowed = attempt(
    () => when(context.request),
    (error) => {
      throw fault('ERR_OUTPUT_CACHE_CALLBACK', 'The "when" function', error)
    },
  )
  return andThen(allowed, (yes): Cause | undefined =>
    yes ? personalCause(context) : { reason: 'when' },
  )
}

function unfitRequest(context: CacheContext): Cause | undefined {
  const { method, headers } = context
  // An offer of h2c, which some clients add to every request, changes nothing unless it is taken.
  const isUpgrade = headers.upgrade !== undefined && headers.upgrade !== 'h2c'
  if (!context.policy.methods.includes(method) || isUpgrade) return { reason: 'method' }
  if (!isPlainUrl(context.url)) return { reason: 'url' }
  if (hasBody(context) && !(method === 'POST' && isParsed(context))) return { reason: 'body' }
  if (headers['if-match'] !== undefined || headers['if-unmodified-since'] !== undefined) {
    return { reason: 'precondition' }
  }
  return undefined
}

function hasBody({ headers, req }: CacheContext): boolean {
  const length = headers['content-length']
  if (length !== undefined) return Number(length) !== 0
  if (headers['transfer-encoding'] !== undefined) return true
  // HTTP/2 needs neither header.
  return (
    req.httpVersionMajor === 2 &&
    !(req as { stream?: { endAfterHeaders?: boolean } }).stream?.endAfterHeaders
  )
}

function isParsed(context: CacheContext): boolean {
  // Body parsers leave `{}` for a type that they skip, and keep uploaded files out of the body.
  if (!context.req.readableEnded || /^\s*multipart\//i.test(context.header('content-type') ?? ''))
    return false
  const body = context.framework.parsedBody(context.native)
  const isEmpty = isPlainObject(body) && Object.keys(body).length === 0
  return isEmpty ? Number(context.headers['content-length']) <= '{}'.length : body !== undefined
}

function personalCause(context: CacheContext): Cause | undefined {
  context.hadUser = context.hasUser()
  context.credential = findCredential(context)
  if (credentialBypasses(context)) return context.credential
  const { directives } = context.controls
  if (directives?.faulty) return { reason: 'error' }
  const reason = keptOffServer(context.policy, directives)
  return reason ? { reason } : forbiddenBefore(context)
}

/** The middleware before the cache has already said that this response is not to be shared. */
function forbiddenBefore({ res, policy }: CacheContext): Cause | undefined {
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
