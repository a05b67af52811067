/** What the readers and writers saw, and which of it was wrong. Times are `performance.now()`. */

export interface Read {
  page: number
  server: string
  beganAt: number
  endedAt: number
  value: number
  /** Another release than the server's rendered the page. */
  isOfOtherRelease: boolean
}

export interface Write {
  page: number
  server: string
  value: number
  /** Absent where the invalidation rejected. Such a write promises nothing. */
  resolvedAt?: number
}

export interface History {
  reads: Read[]
  writes: Write[]
  /** The error of each request that got no 200. */
  failures: string[]
}

/** From the fault until caching is back, under an `offlineDuration` of that many milliseconds. */
export interface Offline {
  from: number
  until: number
  duration: number
}

/** The writes that a read lacks, whose invalidation had resolved `grace` milliseconds before it. */
export function missedBy(read: Read, writes: readonly Write[], grace: number): Write[] {
  return writes.filter(
    ({ page, value, resolvedAt = Number.POSITIVE_INFINITY }) =>
      page === read.page && value > read.value && resolvedAt + grace <= read.beganAt,
  )
}

/**
 * - `old`: it lacks a write whose invalidation had resolved `grace` milliseconds before the request began.
 * - `offline`: the same, but as `offlineDuration` allows. The request overlapped the outage, and
 *   each write that it lacks was another process's and is younger than that duration.
 */
export function ageOf(
  read: Read,
  writes: readonly Write[],
  grace: number,
  offline?: Offline,
): 'current' | 'offline' | 'old' {
  const missed = missedBy(read, writes, grace)
  if (missed.length === 0) return 'current'
  if (!offline || read.endedAt < offline.from || read.beganAt > offline.until) return 'old'
  const isAllowed = ({ server, resolvedAt = 0 }: Write): boolean =>
    server !== read.server && read.beganAt < resolvedAt + offline.duration
  return missed.every(isAllowed) ? 'offline' : 'old'
}
