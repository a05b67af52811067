import type { Cause } from '../../observe/observer.js'
import { guard } from '../faults.js'
import { beforeHead, watchHeaders } from '../node/head.js'
import { openValve } from '../node/valve.js'
import type { Visit } from '../request/context.js'
import { adviceWhenUnstored } from '../serve/client-policy.js'
import { Stamp } from '../serve/header-writer.js'

/** Lets a request go around the cache. Its body is left alone; its head says why. */
export function pass(visit: Visit, cause: Cause): 'pass' {
  const { res, engine } = visit
  openValve(visit)
  visit.standDown = beforeHead(res, (isHooked) => {
    const stamp = new Stamp(visit)
    const timing = { bornAt: engine.settings.now(), age: 0, isStale: false }
    const advise = (): void =>
      guard(engine, () =>
        stamp.advise(adviceWhenUnstored(visit, cause, timing.bornAt), timing, false),
      )
    advise()
    stamp.status(`fwd=bypass; detail=${cause.reason}`)
    if (isHooked) watchHeaders(res, advise)
    engine.observer.bypass(visit, cause)
  })
  return 'pass'
}
