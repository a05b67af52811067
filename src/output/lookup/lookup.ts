import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Item } from '../../store/store.js'
import type { Entry, Fragment, VaryRecord } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { type BaseKey, variantKey } from '../key/key.js'

/** What the store has for a page or a fragment. */
export interface Lookup<Value> extends BaseKey {
  /** What the base key holds, where the value varies by more. */
  readonly record: Item<VaryRecord> | undefined
  /** The key of the value itself. */
  readonly key: string
  readonly item: Item<Value> | undefined
}

export type PageLookup = Lookup<Entry>

/** Reads the base key, and where that holds a vary record, the variant that the record leads to. */
export function lookUp<Value extends Entry | Fragment>(base: BaseKey): MaybePromise<Lookup<Value>> {
  const { context, form, asked, rule, baseKey, hasLanguage } = base
  const { layers } = context.services
  const result = (key: string, item: unknown, record?: unknown): Lookup<Value> =>
    ({ context, form, asked, rule, baseKey, hasLanguage, record, key, item }) as Lookup<Value>
  return andThen(layers.get(baseKey, storedCodec), (first) => {
    if (first?.value.kind !== 'vary') return result(baseKey, first)
    return andThen(variantKey(base, first.value.rule), (key) =>
      andThen(layers.get(key, storedCodec), (item) => result(key, item, first)),
    )
  })
}
