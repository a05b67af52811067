import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Item } from '../../store/store.js'
import { type Entry, freshnessOf, type Stored } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import type { Exchange } from '../exchange.js'
import { BaseKey } from '../key/key.js'
import { useOf } from '../lookup/freshness.js'
import { Lookup } from '../lookup/lookup.js'
import { slide } from '../lookup/sliding.js'
import { admit } from '../request/bypass.js'
import { CacheContext, type RequestState } from '../request/context.js'
import { Hit } from '../serve/hit.js'
import type { CacheServices } from '../services.js'
import { type Shortcut, shortcutVariant } from './shortcut.js'

const NO_STATE: RequestState = { position: 0, arrivedAt: 0 }

/** The hit that a shortcut leads to, if there is one. `key` is the request's `shortcutKey`. */
export function findEarlyHit(
  services: CacheServices,
  exchange: Exchange,
  key: string,
): MaybePromise<Hit | undefined> {
  const { hints, layers, renders, settings } = services
  const first = hints.get<Shortcut>(key)
  if (first?.generation !== settings.profiles.generation) return undefined
  const context = new CacheContext(services, first.policy, exchange, NO_STATE)
  // A shortcut's policy has no `when`, so this is never a promise.
  if (context.credential || admit(context) !== context) return undefined
  const shortcut = first.rule
    ? hints.get<Shortcut>(shortcutVariant(key, context, first.rule))
    : first
  if (!shortcut?.isOpen || shortcut.policy !== first.policy) return undefined
  if (layers.hasBeenOutFor(first.policy.offlineDuration)) return undefined

  const { pageKey } = shortcut
  return andThen(layers.get(pageKey, storedCodec), (item) => {
    const flight = item ? undefined : renders.find(pageKey)
    if (!flight?.isWriting) return verify(context, shortcut, item)
    return context
      .waitFor(flight, performance.now() + context.policy.coalesceTimeout)
      .then(() => layers.get(pageKey, storedCodec))
      .then((stored) => verify(context, shortcut, stored))
  })
}

function verify(
  context: CacheContext,
  shortcut: Shortcut,
  found: Item<Stored> | undefined,
): MaybePromise<Hit | undefined> {
  if (found?.value.kind !== 'page' || found.value.id !== shortcut.pageId) return undefined
  const item = found as Item<Entry>
  const { stamps } = item.value
  const areCurrent = stamps.length === 0 || context.services.dependencies.areCurrent(stamps)
  return andThen(areCurrent, (yes) => (yes ? freshHit(context, shortcut, item) : undefined))
}

/** Only a fresh page. The app knows what to do about any other. */
function freshHit(context: CacheContext, shortcut: Shortcut, item: Item<Entry>): Hit | undefined {
  if (context.head.headersSent) return undefined
  const now = context.services.settings.now()
  const freshness = freshnessOf(item, now)
  if (freshness <= 0 || useOf(context, item, freshness, now) !== 'serve') return undefined
  const { pageKey, policy } = shortcut
  const base = new BaseKey(context, undefined, undefined, policy.vary, pageKey)
  const lookup = new Lookup(base, context.services.layers, pageKey, item)
  return new Hit(lookup, item, now, slide(lookup, item, now, freshness), 'early', shortcut)
}
