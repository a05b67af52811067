import { inspect } from 'node:util'
import { fault } from '../../errors.js'
import { fieldText } from '../../http/fields.js'
import { all, andThen, attempt, type MaybePromise } from '../../maybe-promise.js'
import type { CacheEntry, Validator, Validity } from '../../policy/callbacks.js'
import { seconds } from '../../policy/client-policy.js'
import type { Clock } from '../../store/clock.js'
import type { Item } from '../../store/store.js'
import { userTagsOf } from '../../store/tags.js'
import { ageOf, type Entry, freshnessOf } from '../entry/entry.js'
import type { CacheContext } from '../request/context.js'

/** Strongest first. */
const VALIDITIES: readonly Validity[] = ['invalid', 'ignore', 'valid']

/** Whether the entry still holds: by its dependencies, the route's validators and its own. */
export function validate(context: CacheContext, item: Item<Entry>): MaybePromise<Validity> {
  const { stamps, holes } = item.value
  const { dependencies, settings } = context.services
  // Another process, which has more substitutions, may have stored it.
  if (holes.length > 0 && holes.some(([, name]) => !settings.substitutions.has(name)))
    return 'invalid'
  if (stamps.length === 0) return askValidators(context, item)
  return andThen(dependencies.areCurrent(stamps), (areCurrent) =>
    areCurrent ? askValidators(context, item) : 'invalid',
  )
}

function askValidators(context: CacheContext, item: Item<Entry>): MaybePromise<Validity> {
  const { validators } = context.policy
  const { validations } = item.value
  if (validators.length === 0 && validations.length === 0) return 'valid'

  const { settings } = context.services
  const entry = viewOf(item, settings.now)
  const answers = [
    ...validators.map((validator) => ask(context, validator, entry, undefined)),
    ...validations.map(([name, data]) =>
      ask(context, settings.validators.get(name) ?? missing(name), entry, structuredClone(data)),
    ),
  ]
  return andThen(
    all(answers),
    (given) => VALIDITIES.find((each) => given.includes(each)) as Validity,
  )
}

function ask(
  context: CacheContext,
  validator: Validator<unknown>,
  entry: CacheEntry,
  data: unknown,
): MaybePromise<Validity> {
  return attempt(
    () => andThen(validator(context.request, entry, data), checkAnswer),
    (error): Validity => {
      context.services.observer.report(
        fault('ERR_OUTPUT_CACHE_CALLBACK', 'A validation callback', error),
      )
      return 'invalid'
    },
  )
}

function checkAnswer(answer: unknown): Validity {
  const word = typeof answer === 'string' ? answer.trim().toLowerCase() : undefined
  const validity = VALIDITIES.find((each) => each === word)
  if (validity) return validity
  throw new TypeError(`got ${inspect(answer)}, expected 'valid', 'invalid' or 'ignore'`)
}

/** Another process, which has this validator, stored the page. */
function missing(name: string): Validator<unknown> {
  return () => {
    throw new Error(`the page names "${name}", which is not in this cache's validators`)
  }
}

function viewOf(item: Item<Entry>, clock: Clock): CacheEntry {
  const now = clock()
  const headers: Record<string, string> = {}
  for (const [name, value] of item.value.headers) {
    if (value !== null) headers[name.toLowerCase()] = fieldText(value) as string
  }
  return {
    status: item.value.status,
    headers,
    tags: userTagsOf(item.tags),
    storedAt: clock.toWall(item.storedAt),
    expiresAt: clock.toWall(now + freshnessOf(item, now)),
    age: seconds(ageOf(item, now)),
  }
}
