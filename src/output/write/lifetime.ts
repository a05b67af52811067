import { parseCacheControl } from '../../http/cache-control.js'
import { sharedFreshness } from '../../http/freshness.js'
import type { Cause } from '../../observe/observer.js'
import { directedLifetime, least, slidingLimit, untilCeiling } from '../../policy/directives.js'
import { ignoresCacheControl } from '../../policy/policy.js'
import type { Lifetime } from '../entry/entry.js'
import { changedValue } from '../entry/header-changes.js'
import { forbiddenBy } from '../request/bypass.js'
import type { CacheContext } from '../request/context.js'
import { isAuthorizedByRfc } from '../request/credentials.js'
import type { CacheHeaderWriter } from '../serve/header-writer.js'
import type { ResponseSnapshot } from './snapshot.js'

/** How long a stale page is kept for revalidation, or for a request with `max-stale`. */
const KEEP_STALE = 3_600_000

export interface Grant {
  readonly terms: Lifetime
  /** Headers that are not to be stored. */
  readonly omit: readonly string[]
}

/** How long the page may be reused, by the policy or else by its own headers. */
export function lifetimeOf(
  context: CacheContext,
  snapshot: ResponseSnapshot,
  cacheHeaders: CacheHeaderWriter,
): Grant | Cause {
  const { duration } = context.policy
  const directed = directedLifetime(context.state.directives, snapshot.bornAt)
  const ceiling = untilCeiling(context.state.directives, snapshot.bornAt)
  const heeds = !ignoresCacheControl(context.policy)
  const cacheControl = heeds ? cacheHeaders.appCacheControl() : undefined
  const isTimed = duration !== undefined || (directed !== undefined && cacheControl === undefined)
  // Outer middleware that writes over the handler's `private` does not make the page shareable.
  const handlers = heeds ? changedValue(snapshot.headers, 'cache-control') : undefined
  const overruled = handlers === cacheControl ? undefined : forbiddenBy(handlers, isTimed)
  if (overruled) return overruled
  const grant = isTimed
    ? byPolicy(context, snapshot, least(duration, directed, ceiling) as number, cacheControl)
    : byHeaders(context, snapshot, cacheHeaders, least(directed, ceiling))
  if ('reason' in grant) return grant

  const { lifetime, initialAge, keep, allowsAuthorization } = grant.terms
  if (isAuthorizedByRfc(context) && !allowsAuthorization) return context.credential as Cause
  return lifetime + keep > initialAge ? grant : { reason: 'no-lifetime' }
}

function byPolicy(
  context: CacheContext,
  snapshot: ResponseSnapshot,
  lifetime: number,
  cacheControl: string | undefined,
): Grant | Cause {
  const { policy } = context
  if (!policy.statuses.includes(snapshot.status)) return { reason: 'status' }
  const forbidden = forbiddenBy(cacheControl, true)
  if (forbidden) return forbidden

  const own = cacheControl === undefined ? undefined : parseCacheControl(cacheControl)
  const mustRevalidate = own?.has('must-revalidate') || own?.has('proxy-revalidate') || undefined
  const terms: Lifetime = {
    lifetime,
    initialAge: 0,
    slidesUntil: slidingLimit(policy, context.state.directives, snapshot.bornAt),
    ...staleTerms(context, { mustRevalidate }, false),
  }
  // A hit is a new response, with a date of its own.
  return { terms, omit: ['date'] }
}

function byHeaders(
  context: CacheContext,
  snapshot: ResponseSnapshot,
  cacheHeaders: CacheHeaderWriter,
  directed: number | undefined,
): Grant | Cause {
  const { toWall } = context.services.settings.now
  const freshness = sharedFreshness({
    status: snapshot.status,
    headers: cacheHeaders.appHeaders(),
    requestTime: toWall(snapshot.startedAt),
    responseTime: toWall(snapshot.bornAt),
    targetedHeaders: context.policy.targetedHeaders,
  })
  if (!freshness.storable) return { reason: freshness.reason }

  const { initialAge, allowsAuthorization, omit } = freshness
  const hasValidator =
    (!snapshot.ownsEtag && changedValue(snapshot.headers, 'etag') !== undefined) ||
    changedValue(snapshot.headers, 'last-modified') !== undefined
  const terms: Lifetime = {
    lifetime: Math.min(freshness.lifetime, initialAge + (directed ?? Number.POSITIVE_INFINITY)),
    initialAge,
    fromHeaders: true,
    allowsAuthorization,
    ...staleTerms(context, freshness, hasValidator),
  }
  return { terms, omit }
}

type StaleTerms = Pick<
  Lifetime,
  'staleWhileRevalidate' | 'staleIfError' | 'keep' | 'obeysRequests' | 'mustRevalidate'
>

function staleTerms(
  { policy, state }: CacheContext,
  own: {
    mustRevalidate: boolean | undefined
    staleWhileRevalidate?: number | undefined
    staleIfError?: number | undefined
  },
  hasValidator: boolean,
): StaleTerms {
  const { mustRevalidate } = own
  const obeysRequests = !(policy.validUntilExpires && (state.directives?.validUntilExpires ?? true))
  const staleWhileRevalidate = mustRevalidate
    ? 0
    : (own.staleWhileRevalidate ?? policy.staleWhileRevalidate)
  const staleIfError = mustRevalidate ? 0 : (own.staleIfError ?? policy.staleIfError)
  const isKept = hasValidator || (obeysRequests && !mustRevalidate)
  return {
    staleWhileRevalidate,
    staleIfError,
    keep: Math.max(staleWhileRevalidate, staleIfError, isKept ? KEEP_STALE : 0),
    obeysRequests: obeysRequests || undefined,
    mustRevalidate: mustRevalidate || undefined,
  }
}
