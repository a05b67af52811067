import type { MaybePromise } from '../../maybe-promise.js'
import { andThen } from '../../maybe-promise.js'
import type { VaryRule } from '../../policy/vary-rule.js'
import { ruleText } from '../../policy/vary-rule.js'
import type { Mark } from '../../store/layers.js'
import type { Item, WriteRefusal } from '../../store/store.js'
import { OUTPUT_TAG } from '../../store/tags.js'
import type { Stored, VaryRecord } from '../entry/entry.js'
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
  const { context, record, baseKey } = lookup
  const { layers } = context.services
  const item: Item<Stored> = { ...given, version: 0, staleAt: undefined }
  const written = andThen(variantKey(lookup, rule), (key) =>
    layers.set(key, item, storedCodec, mark),
  )
  return andThen(written, (result) => {
    if (!rule || typeof result !== 'number') return result
    const isKnown = record !== undefined && ruleText(record.value.rule) === ruleText(rule)
    if (isKnown && record.expiresAt >= item.expiresAt) return result
    // It ends with the last of its variants, so that an idle cache empties.
    const expiresAt = Math.max(item.expiresAt, record?.expiresAt ?? 0)
    const value: VaryRecord = { kind: 'vary', rule }
    return layers.set(baseKey, { ...item, value, tags: [OUTPUT_TAG], expiresAt }, storedCodec, mark)
  })
}
