import { performance } from 'node:perf_hooks'

/** Milliseconds that a call waits, beyond its deadline, for a connection that is being made. */
export const FIRST_CONNECTION = 2000
/** Milliseconds in which a connection of the store's own has to open. */
export const CONNECT_TIMEOUT = 3000

/** How often a deadline starts again because this process, not Redis, was the slow one. */
const EXTENSIONS = 2
/** How often it may, in all, while Redis is working through a long queue or a large value. */
const BUSY_EXTENSIONS = 9

/**
 * Settles as `work` does, or rejects once `timeout` milliseconds have gone by in waiting. `received`
 * counts what has come from Redis: while it grows, Redis is not silent.
 */
export function withDeadline<T>(
  work: Promise<T>,
  timeout: number,
  received: () => number = () => 0,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const idleAtStart = performance.nodeTiming.idleTime
    let extensions = 0
    let isSettled = false
    let heard = received()
    const timer = setTimeout(() => {
      // Timers run before sockets are read, so the reply may be there already.
      setImmediate(() => {
        if (isSettled) return
        const waited = performance.nodeTiming.idleTime - idleAtStart
        const earlier = heard
        heard = received()
        const limit = heard > earlier ? BUSY_EXTENSIONS : waited < timeout / 2 ? EXTENSIONS : 0
        if (extensions++ < limit) timer.refresh()
        else reject(new Error(`no answer within ${timeout} ms`))
      })
    }, timeout).unref()
    work.then(
      (value) => {
        isSettled = true
        clearTimeout(timer)
        resolve(value)
      },
      (error) => {
        isSettled = true
        clearTimeout(timer)
        reject(error)
      },
    )
  })
}
