import { requestDirectives } from '../../http/request-directives.js'
import type { Item } from '../../store/store.js'
import { ageOf, type Entry, freshnessOf } from '../entry/entry.js'
import type { CacheContext } from '../request/context.js'

/**
 * - `serve`: the entry answers the request.
 * - `refresh`: it answers the request, and should be rendered anew in the background.
 * - `render`: the handler has to answer.
 */
export type Use = 'serve' | 'refresh' | 'render'

/** `freshness` is the milliseconds that the entry has left. */
export function useOf(
  context: CacheContext,
  item: Item<Entry>,
  freshness: number,
  now: number,
): Use {
  const { terms } = item.value
  const isInGrace = -freshness < terms.staleWhileRevalidate && context.method !== 'POST'
  const byEntry = freshness > 0 ? 'serve' : isInGrace ? 'refresh' : 'render'
  if (!terms.obeysRequests) return byEntry

  // RFC 9111 §5.2.1
  const { noCache, noStore, maxAge, minFresh, maxStale } = requestDirectives(context.headers)
  if (noCache || noStore) return 'render'
  if (maxAge !== undefined && (maxAge === 0 || ageOf(item, now) > maxAge)) return 'render'
  if (minFresh !== undefined && freshness < minFresh) return 'render'
  if (byEntry === 'serve' || (maxStale ?? maxAge) === undefined) return byEntry
  if (maxStale === undefined || terms.mustRevalidate || -freshness > maxStale) return 'render'
  return isInGrace ? 'refresh' : 'serve'
}

/** RFC 5861 §4 */
export function mayStandInForError(context: CacheContext, item: Item<Entry>, now: number): boolean {
  const { terms } = item.value
  const asked =
    terms.obeysRequests && !terms.mustRevalidate
      ? requestDirectives(context.headers).staleIfError
      : undefined
  const window = Math.max(terms.staleIfError, asked ?? 0)
  return window > 0 && -freshnessOf(item, now) < window
}
