/**
 * The finished head of a page, kept from one hit to the next. Only `Age` and the `ttl` of
 * `Cache-Status` change, so a hit on an untouched response is one call with one list.
 */

import type { Coding } from '../../http/encoding.js'
import { seconds } from '../../policy/client-policy.js'
import { headerNamesOf } from '../entry/header-changes.js'
import { isConditionalOrRange } from './conditional.js'
import type { Hit, StoredHead } from './hit.js'
import { Memo } from './memo.js'

/** Heads that are kept, at about 1 KiB each. */
const MAX_HEADS = 20_000

/** Names and values in turn. */
export type HeaderList = (string | string[])[]

export class PreparedHead {
  private readonly ageAt: number
  private readonly statusAt: number
  private readonly statusPrefix: string
  /** The seconds that `list` states. */
  private age = -1
  private ttl = -1

  constructor(
    private list: HeaderList,
    /** The clock's lead when `Expires` was written. */
    readonly lead: number,
  ) {
    const valueAt = (name: string): number =>
      list.findIndex(
        (_, index) => index % 2 === 1 && String(list[index - 1]).toLowerCase() === name,
      )
    this.ageAt = valueAt('age')
    this.statusAt = valueAt('cache-status')
    this.statusPrefix = String(list[this.statusAt]).replace(/hit; ttl=\d+$/, '')
  }

  /** A list that has been given out never changes, since loggers read it later. */
  listFor(hit: Hit): HeaderList {
    const age = seconds(hit.age)
    const { ttl } = hit
    if (age === this.age && ttl === this.ttl) return this.list
    const list = this.list.slice()
    list[this.ageAt] = `${age}`
    if (hit.context.services.settings.cacheStatus)
      list[this.statusAt] = this.statusPrefix + hit.statusParameters
    this.list = list
    this.age = age
    this.ttl = ttl
    return list
  }
}

type Heads = Record<Coding | 'identity', PreparedHead | undefined>

const memo = new Memo<StoredHead, Heads>(MAX_HEADS)

/** Whether the head of a hit on an untouched response depends on nothing but its page, age and coding. */
export function isRepeatable({ context, entry, way, isStale, age }: Hit): boolean {
  // The hit that teaches the wrapper an early page has to leave its headers on the response.
  if (isStale || !(way === 'early' || (way === 'found' && !context.policy.early))) return false
  if (context.method !== 'GET' || isConditionalOrRange(context)) return false
  if (context.credential || context.state.directives || entry.holes.length > 0) return false
  // Each hit decides anew what the CDN is told.
  if (context.policy.cdnDuration !== undefined) return false
  // Past these, `max-age` grows with the age.
  const { renewsUntil, lifetime = age, sharedLifetime = age } = entry.advice
  return renewsUntil === undefined && age <= lifetime && age <= sharedLifetime
}

export function preparedHeadOf({ stored, coding, context }: Hit): PreparedHead | undefined {
  const head = memo.get(stored)?.[coding ?? 'identity']
  return head?.lead === context.services.settings.now.lastLead() ? head : undefined
}

/** Call once a repeatable hit has put its head on the response. */
export function prepareHead({ stored, coding, context }: Hit): void {
  const { head, services } = context
  // Without a memory layer each hit has an entry of its own.
  if (!services.layers.keepsObjects) return
  const list = headerNamesOf(head).flatMap((name) => {
    const value = head.getHeader(name)
    // As text, which Node would otherwise make of a number on every hit.
    return [name, typeof value === 'object' ? [...value] : String(value)]
  })
  const heads = memo.get(stored) ?? { identity: undefined, gzip: undefined, br: undefined }
  heads[coding ?? 'identity'] = new PreparedHead(list, services.settings.now.lastLead())
  memo.set(stored, heads, 1)
}
