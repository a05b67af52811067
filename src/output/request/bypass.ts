import { parseCacheControl } from '../../http/cache-control.js'
import { fieldNames, fieldText } from '../../http/fields.js'
import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Cause } from '../../observe/observer.js'
import { keptOffServer } from '../../policy/directives.js'
import { ignoresCacheControl } from '../../policy/policy.js'
import { callBack } from '../faults.js'
import { isPlainUrl } from '../key/query.js'
import { isPlainObject } from '../key/text.js'
import { CacheContext } from './context.js'
import { credentialBypasses } from './credentials.js'

/** The request, where it may read and fill the cache, or else why it may not. */
export function admit(context: CacheContext): MaybePromise<CacheContext | Cause> {
  const { policy, services, exchange } = context
  if (!policy.enabled || services.closed) return { reason: 'disabled' }
  const unfit = unfitRequest(context)
  if (unfit) return unfit
  if (!hasBody(context)) return askWhen(context)
  if (context.method !== 'POST') return { reason: 'body' }
  return andThen(exchange.readBody?.(services.settings.maxBodyBytes), () =>
    isParsed(context) ? askWhen(context) : { reason: 'body' },
  )
}

function unfitRequest({ method, headers, policy, url }: CacheContext): Cause | undefined {
  // An offer of h2c, which some clients add to every request, changes nothing unless it is taken.
  const isUpgrade = headers.upgrade !== undefined && headers.upgrade !== 'h2c'
  if (!policy.methods.includes(method) || isUpgrade) return { reason: 'method' }
  if (!isPlainUrl(url)) return { reason: 'url' }
  const hasPrecondition = (headers['if-match'] ?? headers['if-unmodified-since']) !== undefined
  return hasPrecondition ? { reason: 'precondition' } : undefined
}

function hasBody({ headers, exchange }: CacheContext): boolean {
  const length = headers['content-length']
  if (length !== undefined) return Number(length) !== 0
  return headers['transfer-encoding'] !== undefined || exchange.hasUnframedBody
}

/** Body parsers leave `{}` for a type that they skip, and keep uploaded files out of the body. */
function isParsed(context: CacheContext): boolean {
  if (/^\s*multipart\//i.test(context.header('content-type') ?? '')) return false
  const body = context.exchange.parsedBody
  const isEmpty = isPlainObject(body) && Object.keys(body).length === 0
  return isEmpty ? Number(context.headers['content-length']) <= '{}'.length : body !== undefined
}

function askWhen(context: CacheContext): MaybePromise<CacheContext | Cause> {
  const { services, policy, exchange, state } = context
  const { when } = policy
  if (!when) return personalCause(context) ?? context
  const allowed = callBack('when', () => when(context.request))
  return andThen(allowed, (yes): CacheContext | Cause => {
    if (!yes) return { reason: 'when' }
    // The function may have signed somebody in.
    const after = new CacheContext(services, policy, exchange, state)
    return personalCause(after) ?? after
  })
}

function personalCause(context: CacheContext): Cause | undefined {
  if (credentialBypasses(context)) return context.credential
  const { directives } = context.state
  if (directives?.faulty) return { reason: 'error' }
  const reason = keptOffServer(context.policy, directives)
  return reason ? { reason } : forbiddenBefore(context)
}

/** The middleware before the cache has already said that this response is not to be shared. */
function forbiddenBefore({ head, policy }: CacheContext): Cause | undefined {
  const vary = head.getHeader('vary')
  if (vary !== undefined && fieldNames(vary).includes('*')) return { reason: 'vary-star' }
  if (ignoresCacheControl(policy)) return undefined
  return forbiddenBy(fieldText(head.getHeader('cache-control')), policy.duration !== undefined)
}

/** What in the app's own `Cache-Control` forbids storing. Without a duration, `no-cache` does not. */
export function forbiddenBy(cacheControl: string | undefined, isTimed: boolean): Cause | undefined {
  if (cacheControl === undefined) return undefined
  const directives = parseCacheControl(cacheControl)
  if (directives.has('private')) return { reason: 'private' }
  if (directives.has('no-store')) return { reason: 'no-store' }
  return isTimed && directives.has('no-cache') ? { reason: 'no-cache' } : undefined
}
