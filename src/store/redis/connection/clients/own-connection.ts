import { CONNECT_TIMEOUT, withDeadline } from '../deadline.js'
import { ignore } from '../faults.js'
import type { OnFailure } from '../routes/route.js'

export interface Lifetime {
  readonly opened: Promise<unknown>
  close(): void
}

/**
 * Gives a library's connection the life of an `OwnConnection`: it opens within a bound, and ends
 * for good at its first failure. `connect` gets the function to call on one.
 */
export function lifetime(
  connect: (fail: OnFailure) => Promise<unknown>,
  destroy: () => void,
  onFailure: OnFailure,
): Lifetime {
  let isOver = false
  let failure: unknown
  const close = (): void => {
    if (isOver) return
    isOver = true
    destroy()
  }
  const fail = (cause: unknown): void => {
    if (isOver) return
    failure = cause
    close()
    onFailure(cause)
  }
  const opened = withDeadline(connect(fail), CONNECT_TIMEOUT).catch((cause) => {
    fail(cause)
    // The first error says why, where the library's rejection says only that it closed.
    throw failure ?? cause
  })
  opened.catch(ignore)
  return { opened, close }
}
