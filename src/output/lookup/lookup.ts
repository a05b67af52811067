import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Storage } from '../../store/offline.js'
import type { Item } from '../../store/store.js'
import type { Entry, Fragment, VaryRecord } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { type BaseKey, variantKey } from '../key/key.js'

/** What the store has for a page or a fragment. */
export interface Lookup<Value> extends BaseKey {
  /** Where it was looked for, and where a new value goes. */
  readonly storage: Storage
  /** What the base key holds, where the value varies by more. */
  readonly record: Item<VaryRecord> | undefined
  /** The key of the value itself. */
  readonly key: string
  readonly item: Item<Value> | undefined
}

export type PageLookup = Lookup<Entry>

/** Reads the base key, and where that holds a vary record, the variant that the record leads to. */
export function lookUp<Value extends Entry | Fragment>(
  base: BaseKey,
  storage: Storage,
): MaybePromise<Lookup<Value>> {
  const { context, form, asked, rule, baseKey, hasLanguage } = base
  const result = (key: string, item: unknown, record?: unknown): Lookup<Value> =>
    ({
      context,
      form,
      asked,
      rule,
      baseKey,
      hasLanguage,
      storage,
      record,
      key,
      item,
    }) as Lookup<Value>
  return andThen(storage.get(baseKey, storedCodec), (first) => {
    if (first?.value.kind !== 'vary') return result(baseKey, first)
    return andThen(variantKey(base, first.value.rule), (key) =>
      andThen(storage.get(key, storedCodec), (item) => result(key, item, first)),
    )
  })
}

/** What a page's flight is listed under. A render that goes to memory alone is of no use afterwards. */
export function flightKey({ storage, key }: PageLookup): string {
  return storage.offline ? `x${key}` : key
}
