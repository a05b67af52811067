/** A dry run's wrong pages, with the lines that differ. */

import type { MismatchEvent } from '../../observe/events.js'
import { decodedBody } from '../../output/entry/decoding.js'
import type { Entry } from '../../output/entry/entry.js'
import { changedValue } from '../../output/entry/header-changes.js'
import type { Compared } from '../../output/probe.js'
import type { CacheContext } from '../../output/request/context.js'
import { withoutTokens } from '../../output/substitution/placeholders.js'
import { looksSecret } from '../secrets.js'
import { differingLines, type Line } from './excerpt.js'
import { idOf } from './inputs.js'
import { EVERYTHING, mayBeCredential, type Range, Secrets } from './masking.js'
import { MAX_NAME_LENGTH, setNewest, Tally } from './tally.js'

const MAX_SAMPLES = 3
const MAX_INPUTS = 32
const MAX_SAMPLE_INPUTS = 8
const MAX_PATH_LENGTH = 200
/** A route whose every page mismatches searches two bodies only this often, in milliseconds. */
const SAMPLE_EVERY = 10_000
/** Stored pages whose secrets' places are known. */
const MAX_PAGES = 5000

export type Difference = Pick<MismatchEvent, 'at' | 'inputs'>

export interface Sample extends Difference {
  readonly path: string
  /** Absent where the page may hold a credential that this process has not seen. */
  readonly stored: readonly Line[] | undefined
  readonly own: readonly Line[]
}

/** The mismatches of one route. */
export class Mismatches {
  count = 0
  readonly inputs: Tally = new Tally(MAX_INPUTS)
  /** One for each place of a first difference. */
  readonly samples = new Map<string, Sample>()
  private sampledAt = Number.NEGATIVE_INFINITY

  add({ at, inputs }: Difference, now: number, takeSample: () => Sample): void {
    this.count++
    for (const input of inputs) this.inputs.add(idOf(shortened(input)))
    const place = JSON.stringify({ ...at, offset: undefined })
    const hasRoom = !this.samples.has(place) && this.samples.size < MAX_SAMPLES
    if (!hasRoom && now < this.sampledAt + SAMPLE_EVERY) return
    this.sampledAt = now
    setNewest(this.samples, place, takeSample(), MAX_SAMPLES)
  }
}

/** Where a page repeats the secrets of the request that it was stored for. */
interface Repeats {
  readonly inHead: boolean
  readonly inBody: readonly Range[]
}

/** Makes samples. It keeps no secret: of a stored page it remembers only where they stand. */
export class Sampler {
  private readonly repeats = new Map<number, Repeats>()

  noteStored(context: CacheContext, entry: Entry): void {
    const secrets = new Secrets(context)
    const inHead = entry.headers.some(([, value]) => secrets.rangesIn(String(value)).length > 0)
    const inBody = secrets.rangesIn(bodyText(context, entry))
    setNewest(this.repeats, entry.id, { inHead, inBody }, MAX_PAGES)
  }

  sample(context: CacheContext, difference: Difference, stored: Entry, own: Compared): Sample {
    const { at, inputs } = difference
    const secrets = new Secrets(context)
    const [storedText, ownText] = [textAt(context, stored, at), textAt(context, own, at)]
    const isSecret = at.part === 'header' && (looksSecret(at.name) || at.name === 'set-cookie')
    const linesOf = (text: string, other: string, known: readonly Range[]): Line[] => {
      const hidden = isSecret ? EVERYTHING : [...known, ...secrets.rangesIn(text)]
      const side = { text, secret: at.part === 'status' ? [] : hidden }
      return differingLines(side, other, at.part === 'body' ? at.offset : 0)
    }
    const known = this.secretsOf(context, difference, stored)
    return {
      at,
      inputs: inputs.slice(0, MAX_SAMPLE_INPUTS).map(shortened),
      path: context.path.slice(0, MAX_PATH_LENGTH),
      stored: known && linesOf(storedText, ownText, known),
      own: linesOf(ownText, storedText, []),
    }
  }

  /** Those of the stored page's visitor, or `undefined` where they could stand anywhere. */
  private secretsOf(
    context: CacheContext,
    { at, inputs }: Difference,
    stored: Entry,
  ): readonly Range[] | undefined {
    if (at.part === 'status') return []
    const repeats = this.repeats.get(stored.id)
    if (repeats) return at.part === 'body' ? repeats.inBody : repeats.inHead ? EVERYTHING : []
    // Another process stored it. This request's secrets cover that visitor's, unless one differs.
    const had = stored.inputs
    const hadOther = inputs.some(
      ({ kind, name }) =>
        had?.[JSON.stringify([kind, name])] !== undefined && mayBeCredential(context, kind, name),
    )
    return had && !hadOther ? [] : undefined
  }
}

function textAt(context: CacheContext, response: Compared, at: Difference['at']): string {
  if (at.part === 'status') return String(response.status)
  if (at.part === 'body') return bodyText(context, response)
  return withoutTokens(changedValue(response.headers, at.name) ?? '')
}

/** The text that the dry run compares, so that its offsets hold. */
function bodyText({ services }: CacheContext, { headers, body }: Compared): string {
  const decoded = body && (decodedBody(headers, body, services.settings.maxBodyBytes) ?? body)
  return withoutTokens(decoded?.toString('latin1') ?? '')
}

function shortened({ kind, name }: Difference['inputs'][number]): Difference['inputs'][number] {
  return { kind, name: name.slice(0, MAX_NAME_LENGTH) }
}
