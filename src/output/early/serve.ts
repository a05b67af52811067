import type { IncomingMessage, ServerResponse } from 'node:http'
import { andThen, type MaybePromise } from '../../maybe-promise.js'
import type { Item } from '../../store/store.js'
import { type Entry, freshnessOf, type Stored } from '../entry/entry.js'
import { storedCodec } from '../entry/format.js'
import { snapshotHeaders } from '../entry/header-changes.js'
import { useOf } from '../lookup/freshness.js'
import { slide } from '../lookup/sliding.js'
import { watchBody } from '../node/arrival.js'
import type { Framework } from '../node/framework.js'
import { bypassCause } from '../request/bypass.js'
import { CacheContext } from '../request/context.js'
import { Hit } from '../serve/hit.js'
import type { CacheServices } from '../services.js'
import { ARRIVAL, type Arrived, type Shortcut, shortcutKey, variantKey } from './shortcut.js'

const NO_CONTROLS = {
  directives: undefined,
  position: 0,
  arrivedAt: 0,
  holes: undefined,
  valve: undefined,
}

/** Answers from a shortcut and returns true, or marks the request so that the app can teach one. */
export function serveEarly(
  services: CacheServices,
  framework: Framework<unknown>,
  req: IncomingMessage,
  res: ServerResponse & Arrived,
): MaybePromise<boolean> {
  // A wrapper that is not the outermost stands behind middleware, and is not early.
  if ((req.method !== 'GET' && req.method !== 'HEAD') || res[ARRIVAL] || 'outputCache' in res)
    return false
  const key = shortcutKey(req, framework)
  const first = services.hints.get<Shortcut>(key)
  const isCurrent = first?.generation === services.settings.profiles.generation
  const served =
    first &&
    isCurrent &&
    follow(
      new CacheContext(services, first.policy, framework, req, req, res, NO_CONTROLS),
      key,
      first,
    )
  return (
    served === true ||
    andThen(served, (isServed) => {
      if (isServed) return true
      res[ARRIVAL] = {
        key,
        framework,
        headers: { ...req.headers },
        headersBefore: snapshotHeaders(res),
        sentBody: watchBody(res),
      }
      return false
    })
  )
}

function follow(context: CacheContext, key: string, first: Shortcut): MaybePromise<boolean> {
  const { hints, layers, flights } = context.services
  // A shortcut's policy has no `when`, so this is never a promise.
  if (bypassCause(context) !== undefined || context.credential) return false
  const shortcut = first.rule ? hints.get<Shortcut>(variantKey(key, context, first.rule)) : first
  if (!shortcut?.isOpen || shortcut.policy !== first.policy) return false

  context.key = shortcut.pageKey
  return andThen(layers.get(context.key, storedCodec), (item) => {
    const flight = item ? undefined : flights.find(context.key)
    if (!flight?.storing) return verify(context, shortcut, item)
    return flight
      .wait(context.policy.coalesceTimeout, context.res)
      .then(() => layers.get(context.key, storedCodec))
      .then((stored) => verify(context, shortcut, stored))
  })
}

function verify(
  context: CacheContext,
  shortcut: Shortcut,
  found: Item<Stored> | undefined,
): MaybePromise<boolean> {
  if (found?.value.kind !== 'page' || found.value.id !== shortcut.pageId) return false
  const item = found as Item<Entry>
  const { stamps } = item.value
  if (stamps.length === 0) return deliver(context, shortcut, item)
  const areCurrent = context.services.dependencies.areCurrent(stamps)
  return andThen(areCurrent, (yes) => yes && deliver(context, shortcut, item))
}

/** Only a fresh page. The app knows what to do about any other. */
function deliver(context: CacheContext, shortcut: Shortcut, item: Item<Entry>): boolean {
  if (context.res.headersSent) return false
  const now = context.services.settings.now()
  const freshness = freshnessOf(item, now)
  if (freshness <= 0 || useOf(context, item, freshness, now) !== 'serve') return false
  new Hit(context, item, now, slide(context, item, now, freshness), 'early', shortcut).send()
  return true
}
