import { rangeStart } from '../../http/range.js'
import type { Entry } from '../entry/entry.js'
import { changedValue } from '../entry/header-changes.js'
import type { CacheContext } from '../request/context.js'

/**
 * The conditions and range that the handler sees. With the request's own it could answer 304 or
 * 206, which cannot be stored, so the cache hides them and answers them afterwards.
 */
export class RequestConditions {
  private readonly replaced = new Set<string>()

  constructor(private readonly context: CacheContext) {}

  hide(): void {
    this.replace('if-none-match', undefined)
    this.replace('if-modified-since', undefined)
    const range = this.context.header('range')
    if (range === undefined) return
    // A seek far into a file is the handler's: the cache would have to read up to it.
    const start = rangeStart(range) ?? Number.POSITIVE_INFINITY
    if (start >= this.context.services.settings.maxBodyBytes) return
    this.replace('range', undefined)
    this.replace('if-range', undefined)
  }

  /** RFC 9111 §4.3.1: asks the handler whether the entry still holds. False without a validator. */
  askAbout(entry: Entry): boolean {
    // RFC 9110 §13.2.1: a 304 stands for a success, so it would not confirm any other status.
    if (entry.status >= 300) return false
    const etag = entry.ownsEtag ? undefined : changedValue(entry.headers, 'etag')
    const lastModified = changedValue(entry.headers, 'last-modified')
    if (etag === undefined && lastModified === undefined) return false
    this.replace('if-none-match', etag)
    this.replace('if-modified-since', lastModified)
    return true
  }

  restore(): void {
    const { context, replaced } = this
    for (const name of replaced) context.exchange.setRequestHeader(name, context.header(name))
    replaced.clear()
  }

  private replace(name: string, value: string | undefined): void {
    if (this.context.exchange.setRequestHeader(name, value) !== value) this.replaced.add(name)
  }
}
