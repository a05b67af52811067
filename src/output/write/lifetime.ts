import { parseCacheControl } from '../../http/cache-control.js'
import { sharedFreshness } from '../../http/freshness.js'
import type { Cause } from '../../observe/observer.js'
import { directedLifetime, least, slidingLimit, untilCeiling } from '../../policy/directives.js'
import type { Terms } from '../entry/entry.js'
import { changedValue } from '../entry/header-changes.js'
import { forbiddenBy } from '../request/bypass.js'
import type { Visit } from '../request/context.js'
import { isAuthorizedByRfc } from '../request/credentials.js'
import type { Stamp } from '../serve/header-writer.js'
import type { Draft } from './snapshot.js'

/** How long a stale page is kept for revalidation, or for a request with `max-stale`. */
const KEEP_STALE = 3_600_000

export interface Grant {
  readonly terms: Terms
  /** Headers that are not to be stored. */
  readonly omit: readonly string[]
}

/** How long the page may be reused, by the policy or else by its own headers. */
export function termsOf(visit: Visit, draft: Draft, stamp: Stamp): Grant | Cause {
  const { duration } = visit.policy
  const directed = directedLifetime(visit.controls.directives, draft.bornAt)
  const ceiling = untilCeiling(visit.controls.directives, draft.bornAt)
  const cacheControl = stamp.appCacheControl()
  const isTimed = duration !== undefined || (directed !== undefined && cacheControl === undefined)
  // Outer middleware that writes over the handler's `private` does not make the page shareable.
  const handlers = changedValue(draft.headers, 'cache-control')
  const overruled = handlers === cacheControl ? undefined : forbiddenBy(handlers, isTimed)
  if (overruled) return overruled
  const grant = isTimed
    ? byPolicy(visit, draft, least(duration, directed, ceiling) as number, cacheControl)
    : byHeaders(visit, draft, stamp, least(directed, ceiling))
  if ('reason' in grant) return grant

  const { lifetime, initialAge, keep, allowsAuthorization } = grant.terms
  if (isAuthorizedByRfc(visit) && !allowsAuthorization) return visit.credential as Cause
  return lifetime + keep > initialAge ? grant : { reason: 'no-lifetime' }
}

function byPolicy(
  visit: Visit,
  draft: Draft,
  lifetime: number,
  cacheControl: string | undefined,
): Grant | Cause {
  const { policy } = visit
  if (!policy.statuses.includes(draft.status)) return { reason: 'status' }
  const forbidden = forbiddenBy(cacheControl, true)
  if (forbidden) return forbidden

  const own = cacheControl === undefined ? undefined : parseCacheControl(cacheControl)
  const mustRevalidate = own?.has('must-revalidate') || own?.has('proxy-revalidate') || undefined
  const terms: Terms = {
    lifetime,
    initialAge: 0,
    slidesUntil: slidingLimit(policy, visit.controls.directives, draft.bornAt),
    ...staleTerms(visit, { mustRevalidate }, false),
  }
  // A hit is a new response, with a date of its own.
  return { terms, omit: ['date'] }
}

function byHeaders(
  visit: Visit,
  draft: Draft,
  stamp: Stamp,
  directed: number | undefined,
): Grant | Cause {
  const { toWall } = visit.engine.settings.now
  const freshness = sharedFreshness({
    status: draft.status,
    headers: stamp.appHeaders(),
    requestTime: toWall(draft.startedAt),
    responseTime: toWall(draft.bornAt),
    targetedHeaders: visit.policy.targetedHeaders,
  })
  if (!freshness.storable) return { reason: freshness.reason }

  const { initialAge, allowsAuthorization, omit } = freshness
  const hasValidator =
    (!draft.ownsEtag && changedValue(draft.headers, 'etag') !== undefined) ||
    changedValue(draft.headers, 'last-modified') !== undefined
  const terms: Terms = {
    lifetime: Math.min(freshness.lifetime, initialAge + (directed ?? Number.POSITIVE_INFINITY)),
    initialAge,
    fromHeaders: true,
    allowsAuthorization,
    ...staleTerms(visit, freshness, hasValidator),
  }
  return { terms, omit }
}

type StaleTerms = Pick<
  Terms,
  'staleWhileRevalidate' | 'staleIfError' | 'keep' | 'obeysRequests' | 'mustRevalidate'
>

function staleTerms(
  { policy, controls }: Visit,
  own: {
    mustRevalidate: boolean | undefined
    staleWhileRevalidate?: number | undefined
    staleIfError?: number | undefined
  },
  hasValidator: boolean,
): StaleTerms {
  const { mustRevalidate } = own
  const obeysRequests = !(
    policy.validUntilExpires &&
    (controls.directives?.validUntilExpires ?? true)
  )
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
