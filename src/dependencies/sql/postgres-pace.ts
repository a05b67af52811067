import type { NextLook } from './follower.js'
import { SILENCE } from './postgres-schema.js'

/** Milliseconds between two looks while writers may commit without NOTIFY. */
const FOLLOW_UP = 50
/** Milliseconds of rest for each further entry that a look finds, up to `FOLLOW_UP`. */
const REST_PER_ENTRY = 5
/** Milliseconds between two looks on a connection that does not listen, at most. */
const POLL = 200

/** What one look has found. */
export interface Findings {
  readonly startedAt: number
  readonly entries: number
  readonly hasSilentWriters: boolean
  readonly isListening: boolean
}

/**
 * Decides when to look next. A writer leaves out NOTIFY only within `SILENCE` of a committed entry,
 * and then holds a lock until it ends. A reader misses no commit if it keeps looking for that long
 * after each entry, and for as long as the lock is held.
 */
export class Pace {
  private activeAt = 0
  private notifiedAt = 0
  private last: Findings | undefined
  /** When a look last found entries that may have come without NOTIFY. */
  private unannouncedAt: number | undefined

  notified(): void {
    this.notifiedAt = performance.now()
  }

  /** A new connection knows nothing of the entries just before it. */
  connected(): void {
    this.activeAt = performance.now()
  }

  /**
   * `announces` asks for a NOTIFY at the end of a burst. Readers of release 0.1 do not follow up,
   * and would otherwise see its last commits only after their interval.
   */
  after(findings: Findings): NextLook & { announces: boolean } {
    const { startedAt, entries, hasSilentWriters, isListening } = findings
    if (!isListening) return { within: POLL, announces: false }
    const wasActive = hasSilentWriters || startedAt - this.activeAt <= SILENCE + 2 * FOLLOW_UP
    const { last = findings } = this
    this.last = findings
    const isLoneWrite =
      entries === 1 && !wasActive && !last.hasSilentWriters && this.notifiedAt > last.startedAt
    let announces = false
    if (entries === 0) {
      announces = this.unannouncedAt !== undefined && this.notifiedAt < this.unannouncedAt
      this.unannouncedAt = undefined
    } else {
      this.activeAt = performance.now()
      if (!isLoneWrite) this.unannouncedAt = this.activeAt
    }
    return {
      within: wasActive || entries > 0 ? FOLLOW_UP : undefined,
      rest: Math.min(FOLLOW_UP, Math.max(0, entries - 1) * REST_PER_ENTRY),
      announces,
    }
  }
}
