/**
 * The time that lifetimes are measured in, in milliseconds. It equals the time of day until that is
 * set back, and then runs on ahead of it. A date that comes in or goes out is translated.
 */
export interface Clock {
  (): number
  toWall(time: number): number
  fromWall(date: number): number
  /** How far it was ahead of the time of day when it was last read. */
  lastLead(): number
}

/** Milliseconds by which two healthy clocks may seem to differ. */
const JITTER = 20

/** `given` is the user's clock. Without one `Date.now` is looked up anew, for fake timers. */
export function steadyClock(given: (() => number) | undefined): Clock {
  let source: (() => number) | undefined
  let isReal = false
  let monotonic: typeof performance | undefined
  let lastWall = Number.NEGATIVE_INFINITY
  let lastTick = 0
  let lead = 0

  function now(): number {
    const read = given ?? Date.now
    if (read !== source) {
      source = read
      isReal = isSystemClock(read)
    }
    const wall = read()
    if (isReal && wall === lastWall) return wall + lead
    const ticker = performance
    const tick = ticker.now()
    // Fake timers bring a `performance` of their own, which counts from another start.
    const elapsed = ticker === monotonic ? Math.max(0, tick - lastTick) : 0
    const lost = Math.round(lastWall + elapsed - wall)
    if (isReal) {
      // A step forward uses up the lead. The rest counts: a monotonic clock stops during a suspend.
      if (Math.abs(lost) > JITTER || wall < lastWall) lead = lead + lost > JITTER ? lead + lost : 0
    } else if (wall < lastWall) {
      // Any other clock may be frozen on purpose, so falling behind is no sign of a step.
      lead += lost
    }
    monotonic = ticker
    lastWall = wall
    lastTick = tick
    return wall + lead
  }

  function presentLead(): number {
    now()
    return lead
  }

  return Object.assign(now, {
    toWall: (time: number): number => time - presentLead(),
    lastLead: (): number => lead,
    fromWall: (date: number): number => date + presentLead(),
  })
}

function isSystemClock(read: () => number): boolean {
  return read.name === 'now' && Function.prototype.toString.call(read).includes('[native code]')
}
