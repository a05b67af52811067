import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Placeholder } from '../../policy/directives.js'
import type { Item } from '../../store/store.js'
import type { Entry } from '../entry/entry.js'
import { changedValue, mapValues } from '../entry/header-changes.js'
import type { CacheContext } from '../request/context.js'
import { Placeholders } from './placeholders.js'

/** The request's holes, with `holes` among them. */
export function adoptHoles(
  { controls }: CacheContext,
  holes: readonly Placeholder[],
): Placeholders {
  controls.holes ??= new Placeholders()
  controls.holes.add(holes)
  return controls.holes
}

/** A stored page as this request is to see it. */
export function fillPage(context: CacheContext, item: Item<Entry>): MaybePromise<Item<Entry>> {
  const entry = item.value
  const holes = adoptHoles(context, entry.holes)
  return andThen(holes.evaluate(context), () => {
    const body = holes.inBody(entry.body, changedValue(entry.headers, 'content-type'))
    const headers = mapValues(entry.headers, (value) => holes.inHeader(value))
    return { ...item, value: { ...entry, body, headers } }
  })
}
