import {
  type FieldValue,
  fieldMembers,
  fieldText,
  isPerRequest,
  type MutableFields,
  withNames,
} from '../../http/fields.js'
import { changesSince, type HeaderChange, snapshotHeaders } from '../entry/header-changes.js'
import type { Exchange, ResponseHead } from '../exchange.js'

/** Tells the handler's response headers from those of the middleware before the cache. */
export class HeaderTracker {
  /** What the middleware before the cache has set. */
  readonly before: MutableFields
  private readonly head: ResponseHead
  /** Taken off the response while the handler runs, so that the handler's own `Vary` shows. */
  private outerVary: FieldValue | undefined
  private readonly touched = new Set<string>()

  constructor(exchange: Exchange) {
    const { head } = exchange
    this.head = head
    this.outerVary = head.getHeader('vary')
    if (this.outerVary !== undefined) head.removeHeader('vary')
    this.before = snapshotHeaders(head)
    const hasOuter = Object.keys(this.before).some((name) => name !== 'x-powered-by')
    if (hasOuter || exchange.awaitsOuter || this.outerVary !== undefined)
      exchange.onHeaderChange((name) => this.touched.add(name.toLowerCase()))
  }

  /** What the handler has done to the headers. */
  changes(): HeaderChange[] {
    const changes = changesSince(this.head, this.before)
    // Setting what happened to be there, or removing what happened not to be, counts for the next request.
    for (const name of this.touched) {
      if (changes.some(([each]) => each.toLowerCase() === name) || isPerRequest(name)) continue
      const value = this.head.getHeader(name)
      changes.push([name, Array.isArray(value) ? [...value] : (fieldText(value) ?? null)])
    }
    return changes
  }

  /**
   * Counts what outer middleware sets between now and the call of the result as set before. Where it
   * `hasMadeBody`, its headers may describe the page, and only those about one request are excused.
   */
  excuseOuter(): (hasMadeBody?: boolean) => void {
    const earlier = snapshotHeaders(this.head)
    return (hasMadeBody) => {
      for (const [name, value] of Object.entries(snapshotHeaders(this.head))) {
        if (String(value) === String(earlier[name]) || (hasMadeBody && !isPerRequest(name)))
          continue
        this.before[name] = value
        this.touched.delete(name)
      }
    }
  }

  restoreVary(): void {
    const { head, outerVary } = this
    this.outerVary = undefined
    if (outerVary !== undefined && !head.headersSent)
      head.setHeader('Vary', withNames(outerVary, fieldMembers(head.getHeader('vary'))))
  }
}
