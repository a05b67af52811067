import { joinRules, NO_VARY, type VaryRule } from '../../policy/vary-rule.js'
import type { Exchange, ReadListener, ReadWatch } from '../exchange.js'

/** The headers and cookies that one render reads by name. They join its key. */
export class Reads {
  private readonly headers = new Set<string>()
  private readonly cookies = new Set<string>()
  private readonly watch: ReadWatch
  /** Code that is no part of the render is running. */
  isPaused = false

  /** `counts` leaves out what the key covers already, and the reads of other renders. */
  constructor(
    exchange: Exchange,
    watchesCookies: boolean,
    counts: (kind: 'header' | 'cookie', name: string) => boolean,
    /** The vary record's rule, so that all variants of a page name the same things. */
    known: VaryRule = NO_VARY,
    /** Hears also of the reads that the record has named already. */
    probe?: ReadListener,
  ) {
    for (const name of known.read ?? []) this.headers.add(name)
    for (const name of known.cookies) this.cookies.add(name)
    this.watch = exchange.watchReads((kind, name) => {
      const names = kind === 'header' ? this.headers : this.cookies
      if (this.isPaused || (kind === 'cookie' && !watchesCookies)) return undefined
      if ((names.has(name) && !probe) || !counts(kind, name)) return undefined
      const confirm = probe?.(kind, name)
      return () => {
        names.add(name)
        confirm?.()
      }
    }, watchesCookies)
  }

  /** `stated`, joined with the reads so far. A header that it names is the app's word, and no read. */
  joinedWith(stated: VaryRule): VaryRule {
    this.watch.flush()
    if (this.headers.size + this.cookies.size === 0) return stated
    const read = [...this.headers].filter((name) => !stated.headers.includes(name))
    return joinRules(stated, { headers: read, read, cookies: [...this.cookies] })
  }

  /** Runs `work`, whose reads do not count. */
  apart<T>(work: () => T): T {
    const { isPaused } = this
    this.isPaused = true
    try {
      return work()
    } finally {
      this.isPaused = isPaused
    }
  }

  stop(): void {
    this.watch.stop()
  }
}
