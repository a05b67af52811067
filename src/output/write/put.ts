import { isDeepStrictEqual } from 'node:util'
import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { VaryRule } from '../../policy/vary-rule.js'
import type { Mark } from '../../store/layers.js'
import type { Item, WriteRefusal } from '../../store/store.js'
import { OUTPUT_TAG } from '../../store/tags.js'
import type { Stored } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { variantKey } from '../key/key.js'
import type { Lookup } from '../lookup/lookup.js'

/** What the store needs to know of a value, beside its key. */
export type Unversioned = Pick<
  Item<Stored>,
  'value' | 'tags' | 'priority' | 'storedAt' | 'expiresAt'
>

/**
 * Writes a page or a fragment. Where it varies by `rule`, beyond its base key, it goes under the key
 * of its variant, and a vary record at the base key leads there.
 */
export function put(
  lookup: Lookup<unknown>,
  given: Unversioned,
  rule: VaryRule | undefined,
  mark: Mark,
): MaybePromise<number | WriteRefusal> {
  const item: Item<Stored> = { version: 0, staleAt: undefined, ...given }
  const written = andThen(variantKey(lookup, rule), (key) =>
    lookup.storage.set(key, item, storedCodec, mark),
  )
  return andThen(written, (result) =>
    rule && typeof result === 'number' ? putRecord(lookup, given, rule, mark) : result,
  )
}

/** A record ends with the last of its variants, so that an idle cache empties. */
export function putRecord(
  { storage, record, baseKey }: Lookup<unknown>,
  { priority, storedAt, expiresAt }: Omit<Unversioned, 'value' | 'tags'>,
  rule: VaryRule,
  mark: Mark,
): MaybePromise<number | WriteRefusal> {
  const isKnown = record !== undefined && isDeepStrictEqual(record.value.rule, rule)
  if (isKnown && record.expiresAt >= expiresAt) return record.version
  const item: Item<Stored> = {
    value: { kind: 'vary', rule },
    tags: [OUTPUT_TAG],
    priority,
    storedAt,
    expiresAt: Math.max(expiresAt, record?.expiresAt ?? 0),
    version: 0,
    staleAt: undefined,
  }
  return storage.set(baseKey, item, storedCodec, mark)
}
