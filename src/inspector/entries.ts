import { ageOf, type Entry, freshnessOf } from '../output/entry/entry.js'
import { storedCodec } from '../output/entry/format.js'
import { report } from '../output/faults.js'
import { PAGE_PREFIX } from '../output/key/key.js'
import { splitUrl } from '../output/key/query.js'
import type { CacheServices } from '../output/services.js'
import type { Item } from '../store/store.js'
import { userTagsOf } from '../store/tags.js'
import { withoutSecretHeaders, withoutSecretParams } from './secrets.js'

const PAGE_SIZE = 50
/** What one request may cost the store. Past any of these, the search goes on at `next`. */
const MAX_KEYS = 100_000
const MAX_READS = 2000
const MAX_READ_BYTES = 64 * 1024 * 1024
const MAX_TAGS = 20

/** A stored page, without its headers and body. Times are milliseconds. */
export interface EntryRow {
  readonly url: string
  readonly variant: string
  readonly status: number
  readonly tags: readonly string[]
  /** Tags past the first `MAX_TAGS`. */
  readonly moreTags: number
  readonly bytes: number
  readonly age: number
  /** From 0 down, the page is stale. */
  readonly freshFor: number
}

export interface Listing {
  readonly filter: string
  /** How many of the store's keys were skipped. */
  readonly from: number
  readonly rows: EntryRow[]
  /** The `from` of the next page, if there are more keys. */
  next: number | undefined
  failed: boolean
}

/**
 * Reads the farthest store itself, so that nothing is counted, copied to a nearer layer or kept
 * longer. A filter that starts with `/` is looked for in paths; any other in URLs, variants and tags.
 */
export async function listEntries(
  services: CacheServices,
  filter: string,
  from: number,
): Promise<Listing> {
  const { store } = services.layers.base
  const listing: Listing = { filter, from, rows: [], next: undefined, failed: false }
  const text = filter.toLowerCase()
  // A key holds its page's path, which spares the reading of most entries.
  const inKey = text[0] === '/' ? splitUrl(text)[0] : ''
  const spent = { keys: 0, reads: 0, bytes: 0 }
  let position = 0
  try {
    for await (const key of store.keys(PAGE_PREFIX)) {
      if (position++ < from) continue
      const isSpent =
        spent.keys++ >= MAX_KEYS || spent.reads >= MAX_READS || spent.bytes >= MAX_READ_BYTES
      if (isSpent || listing.rows.length === PAGE_SIZE) {
        listing.next = position - 1
        break
      }
      if (!key.toLowerCase().includes(inKey)) continue
      spent.reads++
      const item = await store.get(key, storedCodec)
      if (item?.value.kind !== 'page') continue
      const tags = userTagsOf(item.tags)
      const row = rowOf(item as Item<Entry>, tags, services.settings.now())
      if (store.shared) spent.bytes += row.bytes
      const searched = [row.url, row.variant, ...tags]
      if (searched.some((each) => each.toLowerCase().includes(text))) listing.rows.push(row)
    }
  } catch (error) {
    report(services, error)
    listing.failed = true
  }
  listing.rows.sort((a, b) => a.url.localeCompare(b.url) || a.variant.localeCompare(b.variant))
  return listing
}

function rowOf(item: Item<Entry>, tags: readonly string[], now: number): EntryRow {
  const { url, variant, status, body, gzip, br } = item.value
  return {
    url: withoutSecretParams(url),
    variant: withoutSecretHeaders(variant),
    status,
    tags: tags.slice(0, MAX_TAGS),
    moreTags: Math.max(0, tags.length - MAX_TAGS),
    bytes: body.length + (gzip?.length ?? 0) + (br?.length ?? 0),
    age: ageOf(item, now),
    freshFor: freshnessOf(item, now),
  }
}
