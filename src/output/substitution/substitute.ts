import { fault } from '../../errors.js'
import { andThen, attempt, type MaybePromise } from '../../maybe-promise.js'
import type { Substituted } from '../../policy/callbacks.js'
import type { Placeholder } from '../../policy/directives.js'
import { rawText } from '../../policy/raw.js'
import type { Item } from '../../store/store.js'
import type { Entry } from '../entry/entry.js'
import { changedValue, mapValues } from '../entry/header-changes.js'
import type { CacheContext } from '../request/context.js'
import { SubstitutionFilter } from './filter.js'
import { Placeholders } from './placeholders.js'

/** Call before a handler runs. A cache without substitutions leaves the response alone. */
export function reserveFilter({ services, state, exchange }: CacheContext): void {
  if (services.settings.substitutions.size > 0) state.filterHook ??= exchange.reserveFilter()
}

/** Has the request's placeholders, with `added` among them, replaced as its response goes out. */
export function filterPlaceholders(context: CacheContext, added: readonly Placeholder[]): void {
  const placeholders = placeholdersOf(context)
  placeholders.add(added)
  reserveFilter(context)
  context.state.filterHook?.attach((head) => new SubstitutionFilter(context, head, placeholders))
}

export function placeholdersOf(context: CacheContext): Placeholders {
  context.state.placeholders ??= new Placeholders((placeholder) => call(context, placeholder))
  return context.state.placeholders
}

/** A stored page as this request is to see it. */
export function fillPage(context: CacheContext, item: Item<Entry>): MaybePromise<Item<Entry>> {
  const entry = item.value
  const placeholders = placeholdersOf(context)
  placeholders.add(entry.holes)
  return andThen(placeholders.evaluate(), () => {
    const body = placeholders.inBody(entry.body, changedValue(entry.headers, 'content-type'))
    const headers = mapValues(entry.headers, (value) => placeholders.inHeader(value))
    return { ...item, value: { ...entry, body, headers } }
  })
}

function call(context: CacheContext, [, name, data]: Placeholder): MaybePromise<Substituted> {
  const { settings, observer } = context.services
  return attempt(
    () => {
      const substitution = settings.substitutions.get(name)
      if (!substitution) throw new Error("it is not in this cache's substitutions")
      const run = (): MaybePromise<Substituted> =>
        substitution(context.request, structuredClone(data))
      // It runs for every request, so what it reads is no part of the stored page.
      return andThen(context.state.reads ? context.state.reads.apart(run) : run(), (value) =>
        rawText(value) === undefined ? String(value ?? '') : value,
      )
    },
    (error) => {
      observer.report(fault('ERR_OUTPUT_CACHE_CALLBACK', `The substitution "${name}"`, error))
      return ''
    },
  )
}
