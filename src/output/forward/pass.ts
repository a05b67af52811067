import type { Cause } from '../../observe/observer.js'
import { guard } from '../faults.js'
import { beforeHead, watchHeaders } from '../node/head.js'
import { openValve } from '../node/valve.js'
import type { CacheContext } from '../request/context.js'
import { unstoredClientPolicy } from '../serve/client-policy.js'
import { CacheHeaderWriter } from '../serve/header-writer.js'

/** Lets a request go around the cache. Its body is left alone; its head says why. */
export function pass(context: CacheContext, cause: Cause): 'pass' {
  const { res, services } = context
  openValve(context)
  context.standDown = beforeHead(res, (isHooked) => {
    const stamp = new CacheHeaderWriter(context)
    const timing = { bornAt: services.settings.now(), age: 0, isStale: false }
    const advise = (): void =>
      guard(services, () =>
        stamp.advise(unstoredClientPolicy(context, cause, timing.bornAt), timing, false),
      )
    advise()
    stamp.status(`fwd=bypass; detail=${cause.reason}`)
    if (isHooked) watchHeaders(res, advise)
    services.observer.bypass(context, cause)
  })
  return 'pass'
}
