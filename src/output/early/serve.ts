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
import { Visit } from '../request/context.js'
import { Hit } from '../serve/hit.js'
import type { Engine } from '../services.js'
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
  engine: Engine,
  framework: Framework<unknown>,
  req: IncomingMessage,
  res: ServerResponse & Arrived,
): MaybePromise<boolean> {
  // A wrapper that is not the outermost stands behind middleware, and is not early.
  if ((req.method !== 'GET' && req.method !== 'HEAD') || res[ARRIVAL] || 'outputCache' in res)
    return false
  const key = shortcutKey(req, framework)
  const first = engine.notes.get<Shortcut>(key)
  const isCurrent = first?.generation === engine.settings.profiles.generation
  const served =
    first &&
    isCurrent &&
    follow(new Visit(engine, first.policy, framework, req, req, res, NO_CONTROLS), key, first)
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

function follow(visit: Visit, key: string, first: Shortcut): MaybePromise<boolean> {
  const { notes, layers, flights } = visit.engine
  // A shortcut's policy has no `when`, so this is never a promise.
  if (bypassCause(visit) !== undefined || visit.credential) return false
  const shortcut = first.rule ? notes.get<Shortcut>(variantKey(key, visit, first.rule)) : first
  if (!shortcut?.isOpen || shortcut.policy !== first.policy) return false

  visit.key = shortcut.pageKey
  return andThen(layers.get(visit.key, storedCodec), (item) => {
    const flight = item ? undefined : flights.find(visit.key)
    if (!flight?.storing) return verify(visit, shortcut, item)
    return flight
      .wait(visit.policy.coalesceTimeout, visit.res)
      .then(() => layers.get(visit.key, storedCodec))
      .then((stored) => verify(visit, shortcut, stored))
  })
}

function verify(
  visit: Visit,
  shortcut: Shortcut,
  found: Item<Stored> | undefined,
): MaybePromise<boolean> {
  if (found?.value.kind !== 'page' || found.value.id !== shortcut.pageId) return false
  const item = found as Item<Entry>
  const { stamps } = item.value
  if (stamps.length === 0) return deliver(visit, shortcut, item)
  const areCurrent = visit.engine.dependencies.areCurrent(stamps)
  return andThen(areCurrent, (yes) => yes && deliver(visit, shortcut, item))
}

/** Only a fresh page. The app knows what to do about any other. */
function deliver(visit: Visit, shortcut: Shortcut, item: Item<Entry>): boolean {
  if (visit.res.headersSent) return false
  const now = visit.engine.settings.now()
  const freshness = freshnessOf(item, now)
  if (freshness <= 0 || useOf(visit, item, freshness, now) !== 'serve') return false
  new Hit(visit, item, now, slide(visit, item, now, freshness), 'early', shortcut).send()
  return true
}
