import type { Cause } from '../../observe/observer.js'
import { guard } from '../faults.js'
import { watchPage } from '../key/watching.js'
import type { CacheContext } from '../request/context.js'
import { mayBeKeptByClients, unstoredClientPolicy } from '../serve/client-policy.js'
import { CacheHeaderWriter } from '../serve/header-writer.js'
import type { Hit } from '../serve/hit.js'
import { reserveFilter } from '../substitution/substitute.js'

/** A request on its way around the cache. */
export class Pass {
  readonly kind = 'pass'

  constructor(
    readonly cause?: Cause,
    /** Leaves the response to an inner `cached()`. */
    readonly standDown?: () => void,
  ) {}
}

/** For a response that has begun, or that the cache has nothing to say about. */
export const UNTOUCHED: Pass = new Pass()

export function passSilently(context: CacheContext): Pass {
  reserveFilter(context)
  return UNTOUCHED
}

/** For a hit that the framework cannot send rightly. Nothing of it may be on the response yet. */
export function decline({ context }: Hit): Pass {
  return pass(context, { reason: 'interceptor' })
}

/** The body is left alone, and the head says why it was not cached. */
export function pass(context: CacheContext, cause: Cause): Pass {
  const { exchange, services } = context
  // A span may end before the head goes out. An inner `cached()` speaks for a nested request.
  if (cause.reason !== 'nested') context.trace?.('bypass', cause.reason)
  reserveFilter(context)
  if (mayBeKeptByClients(context, cause)) guard(services, () => watchPage(context))
  const standDown = exchange.beforeHead(() => {
    context.state.reads?.stop()
    const cacheHeaders = new CacheHeaderWriter(context)
    const timing = { bornAt: services.settings.now(), age: 0, isStale: false }
    guard(services, () =>
      cacheHeaders.keepCurrent(() =>
        cacheHeaders.write(
          unstoredClientPolicy(context, cause, timing.bornAt),
          timing,
          false,
          false,
        ),
      ),
    )
    cacheHeaders.status(`fwd=bypass; detail=${cause.reason}`)
    services.observer.bypass(context, cause)
    services.probe?.passed(context, cause)
  })
  return new Pass(cause, standDown)
}
