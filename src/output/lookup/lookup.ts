import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Storage } from '../../store/offline.js'
import type { Item } from '../../store/store.js'
import type { Entry, Fragment, VaryRecord } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { BaseKey, variantKey } from '../key/key.js'

/**
 * What the store has for a page or a fragment. It is a class because V8 learns from slow misses to make
 * a literal's objects in its old generation, where each would hold a hit's whole request.
 */
export class Lookup<Value> extends BaseKey {
  constructor(
    base: BaseKey,
    /** Where it was looked for, and where a new value goes. */
    readonly storage: Storage,
    /** The key of the value itself. */
    readonly key: string,
    readonly item: Item<Value> | undefined,
    /** What the base key holds, where the value varies by more. */
    readonly record: Item<VaryRecord> | undefined = undefined,
  ) {
    super(base.context, base.form, base.asked, base.rule, base.baseKey, base.hasLanguage)
  }
}

export type PageLookup = Lookup<Entry>

/** Reads the base key, and where that holds a vary record, the variant that the record leads to. */
export function lookUp<Value extends Entry | Fragment>(
  base: BaseKey,
  storage: Storage,
): MaybePromise<Lookup<Value>> {
  type Found = Item<Value> | undefined
  return andThen(storage.get(base.baseKey, storedCodec), (first) => {
    if (first?.value.kind !== 'vary') return new Lookup(base, storage, base.baseKey, first as Found)
    const record = first as Item<VaryRecord>
    return andThen(variantKey(base, record.value.rule), (key) =>
      andThen(
        storage.get(key, storedCodec),
        (item) => new Lookup(base, storage, key, item as Found, record),
      ),
    )
  })
}

/** What a page's flight is listed under. A render that goes to memory alone is of no use afterwards. */
export function flightKey({ storage, key }: PageLookup): string {
  return storage.offline ? `x${key}` : key
}
