import type { Mark } from '../../store/layers.js'
import type { Item } from '../../store/store.js'
import type { Entry } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import type { CacheServices } from '../services.js'

/**
 * Adds the encoded forms to a page that was stored without them. The page is left as it is where it
 * has been replaced or removed since, or invalidated since `mark`.
 */
export async function addEncodings(
  services: CacheServices,
  key: string,
  item: Item<Entry>,
  mark: Mark,
): Promise<void> {
  const { gzip, br } = await services.encoder.encodingsOf(item.value.body)
  if (!(gzip ?? br) || services.closed) return
  const encoded = { ...item, value: { ...item.value, gzip, br }, version: 0 }
  await services.layers.set(key, encoded, storedCodec, mark, item.version)
}
