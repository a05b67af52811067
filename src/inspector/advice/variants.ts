/** Learns what each input of a route's key costs, by comparing the pages that are stored. */

import { createHash } from 'node:crypto'
import { isPerRequest } from '../../http/fields.js'
import { matchesAny } from '../../options/wildcards.js'
import type { Entry } from '../../output/entry/entry.js'
import { withoutTokens } from '../../output/substitution/placeholders.js'
import { trackingParams } from '../../policy/tracking.js'
import { type Input, idOf, type Kind, type Why } from './inputs.js'
import { dropLeast, MAX_NAME_LENGTH, setNewest } from './tally.js'

/** Of one route, and of one page. */
const MAX_INPUTS = 32
export const MAX_VALUES = 100
/** A page takes three of these, and one more for each input that its request has. */
const MAX_LIKENESSES = 20_000
const OF_THE_MOMENT = /^(date|expires|last-modified|etag)$/

export interface InputRecord {
  readonly kind: Kind
  readonly name: string
  readonly why: Set<Why>
  /** Where a render reads it. */
  place?: string | undefined
  /** Digests. */
  readonly values: Set<number>
  /** The stored pages whose requests had it. */
  pages: number
  /** Pages that were stored while a fresh one differed from them in no other input. */
  renders: number
  /** Those of them that came out the same as the fresh one. */
  same: number
  /** A page came out otherwise, and this input alone differed. */
  changesPage: boolean
}

/** A stored page, as digests. */
interface Seen {
  readonly values: ReadonlyMap<number, number>
  readonly content: number
  readonly freshUntil: number
}

/** The inputs of one route's key. */
export class KeyRecord {
  readonly inputs = new Map<string, InputRecord>()
  /** The stored pages. */
  pages = 0

  add({ kind, name, why, value }: Input): InputRecord {
    const short = { kind, name: name.slice(0, MAX_NAME_LENGTH) }
    let record = this.inputs.get(idOf(short))
    if (!record) {
      // Clients make up parameters, which must not push out what the app has put in the key.
      if (this.inputs.size >= MAX_INPUTS)
        dropLeast(this.inputs, (each) => (each.why.has('query') ? each.pages : Number.MAX_VALUE))
      const counts = { pages: 0, renders: 0, same: 0, changesPage: false }
      record = { ...short, why: new Set(), values: new Set(), ...counts }
      this.inputs.set(idOf(short), record)
    }
    for (const each of why) record.why.add(each)
    if (value === undefined) return record
    record.pages++
    if (record.values.size < MAX_VALUES) record.values.add(digest(value))
    return record
  }
}

export function isTracking({ kind, name }: Pick<Input, 'kind' | 'name'>): boolean {
  return kind === 'param' && matchesAny(trackingParams, name)
}

/** The latest pages of all routes, each under the digests that its near twins have too. */
export class Variants {
  private readonly byLikeness = new Map<number, Seen>()

  /** `resource` is the route, host and path. */
  add(key: KeyRecord, resource: string, inputs: readonly Input[], entry: Entry, now: number): void {
    key.pages++
    for (const input of inputs.slice(0, MAX_INPUTS)) key.add(input)
    if (inputs.length > MAX_INPUTS) return
    const present = inputs.filter(({ value }) => value !== undefined)
    const pairs = present.map((each) => [digest(idOf(each)), digest(each.value ?? '')] as const)
    const likeness = (keeps: (index: number) => boolean): number =>
      digest(
        resource +
          pairs
            .filter((_, index) => keeps(index))
            .sort()
            .join(),
      )
    const seen: Seen = {
      values: new Map(pairs),
      content: contentOf(entry),
      freshUntil: now + entry.terms.lifetime - entry.terms.initialAge,
    }
    const likenesses = new Set([
      digest(`${seen.content}${resource}`),
      likeness(() => true),
      likeness((index) => !isTracking(present[index] as Input)),
      ...pairs.map((_, left) => likeness((index) => index !== left)),
    ])
    const twins = [...likenesses].flatMap((each) => this.byLikeness.get(each) ?? [])
    compare(
      key,
      seen,
      twins.filter(({ freshUntil }) => freshUntil > now),
    )
    for (const each of likenesses) setNewest(this.byLikeness, each, seen, MAX_LIKENESSES)
  }
}

function compare(key: KeyRecord, page: Seen, twins: readonly Seen[]): void {
  if (twins.length === 0) return
  const records = new Map([...key.inputs].map(([id, record]) => [digest(id), record]))
  const recordsOf = (ids: number[]): InputRecord[] => ids.flatMap((id) => records.get(id) ?? [])
  const extra = new Set<InputRecord>()
  const needless = new Set<InputRecord>()
  for (const twin of twins) {
    const ids = [...new Set([...page.values.keys(), ...twin.values.keys()])].filter(
      (id) => page.values.get(id) !== twin.values.get(id),
    )
    // The same key once more: a refresh or an invalidation is the cause of this render.
    if (ids.length === 0) return
    const isSame = twin.content === page.content
    if (!isSame && ids.length > 1 && !recordsOf(ids).every(isTracking)) continue
    // What only the twin had has been blamed for the twin, unless nothing else differs.
    const own = ids.filter((id) => page.values.has(id))
    for (const record of recordsOf(own.length > 0 ? own : ids)) {
      extra.add(record)
      if (isSame) needless.add(record)
      else record.changesPage ||= ids.length === 1
    }
  }
  for (const record of extra) record.renders++
  for (const record of needless) record.same++
}

function contentOf({ status, headers, body, holes }: Entry): number {
  const lasting = headers.filter(
    ([name]) => !OF_THE_MOMENT.test(name.toLowerCase()) && !isPerRequest(name.toLowerCase()),
  )
  const head = withoutTokens(JSON.stringify([status, lasting]))
  return digest(head, holes.length > 0 ? withoutTokens(body.toString('latin1')) : body)
}

function digest(...parts: (string | Buffer)[]): number {
  const hash = createHash('sha256')
  for (const part of parts) hash.update(part)
  return hash.digest().readUIntBE(0, 6)
}
