import type { OutputCacheStats } from '../observe/observer.js'
import { PAGE_PREFIX } from '../output/key/key.js'
import type { CacheServices } from '../output/services.js'
import type { Activity, RouteActivity } from './activity.js'
import type { Advisor } from './advice/advisor.js'
import { type AdviceFacts, adviceOf } from './advice/facts.js'
import { type Listing, listEntries } from './entries.js'
import type { Sample } from './history.js'

const MAX_FILTER_LENGTH = 500

/** All that the page shows, and the body of `?format=json`. */
export interface Facts {
  readonly now: number
  readonly enabled: boolean
  readonly stats: OutputCacheStats
  readonly errors: Readonly<Record<string, number>>
  readonly history: readonly Sample[]
  readonly routes: readonly RouteActivity[]
  readonly advice: AdviceFacts
  readonly entries: Listing
}

export async function factsOf(
  services: CacheServices,
  activity: Activity,
  advisor: Advisor,
  query: URLSearchParams,
): Promise<Facts> {
  const filter = (query.get('filter') ?? '').trim().slice(0, MAX_FILTER_LENGTH)
  const from = Number(query.get('from')?.match(/^\d{1,9}$/) ?? 0)
  // First, since measuring a layer clears it of the keys that would count as positions.
  const stats = services.observer.stats(services.layers.stats(PAGE_PREFIX))
  const entries = await listEntries(services, filter, from)
  const now = services.settings.now.toWall(services.settings.now())
  return {
    now,
    enabled: services.settings.enabled && !services.closed,
    stats,
    errors: activity.errors,
    history: activity.history.samples(now),
    routes: activity.routes(),
    advice: adviceOf(advisor),
    entries,
  }
}
