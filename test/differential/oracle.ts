/** Says how an answer of the cached app differs from its twin's, or nothing where it is right. */
import type { Reply } from '../support/site.js'

/** A response that broke off is `'broken'`. */
export type Outcome = Reply | 'broken'
export type Difference = string | undefined

export interface Question {
  method: string
  headers: Record<string, string>
  /** The bodies that the client has been given under each ETag and `Last-Modified`. */
  held: Map<string, Buffer[]>
  /** The bytes that a header beyond ASCII may have in place of the twin's. */
  spellings?: string[]
  /** No middleware ran, so the response may lack its request id. */
  mayBeEarly: boolean
  /** The page fails in a race with its own head, so the app either breaks off or answers 500. */
  failsInRace: boolean
}

/** These describe one transfer, or are checked by rules of their own. */
const TRANSFER =
  /^(date|connection|keep-alive|transfer-encoding|content-(length|encoding|range)|vary|age|cache-status)$/
/** The cache adds these where the app has none. */
const ADDED = /^(cache-control|expires|etag|last-modified|accept-ranges)$/
/** RFC 9110 §15.4.5: what a 304 repeats from the 200. */
const KEPT_IN_304 = /^(cache-control|content-location|etag|expires|set-cookie|x-request-id)$/

export const opaque = (tag: string) => tag.replace(/^W\//, '')
const show = (value: unknown) => JSON.stringify(value)
const sketch = (body: Buffer) => `${body.length} bytes, ${show(body.toString().slice(0, 60))}`

function headerDifference(question: Question, got: Reply, want: Reply): Difference {
  const isBrief = got.status !== want.status && got.status !== 206
  for (const name of new Set([...Object.keys(want.headers), ...Object.keys(got.headers)])) {
    const [has, should] = [got, want].map((reply) =>
      name === 'etag' ? reply.lines(name).map(opaque) : reply.lines(name),
    ) as [string[], string[]]
    if (TRANSFER.test(name) || (should.length === 0 && ADDED.test(name))) continue
    if (has.length === 0) {
      if (isBrief && (got.status === 416 || !KEPT_IN_304.test(name))) continue
      if (name === 'x-request-id' && question.mayBeEarly && got.hit) continue
    }
    if (should.length === 1 && question.spellings?.includes(has.join())) continue
    // A 416 is no page, and need not carry the page's lifetime.
    if (got.status === 416 && /^(cache-control|content-type)$/.test(name)) continue
    if (show(has) !== show(should)) return `header ${name} is ${show(has)}, not ${show(should)}`
  }
  // A response that is not encoded, as a 304 and a range never are, suits every Accept-Encoding.
  const isEncoded = got.headers['content-encoding'] !== undefined
  const needed = want.vary.filter((name) => name !== 'accept-encoding')
  const lost = [...needed, ...(isEncoded ? ['accept-encoding'] : [])].find(
    (name) => !got.vary.includes(name),
  )
  if (lost && got.status !== 416 && !got.vary.includes('*')) return `Vary lacks ${lost}`
}

function encodingDifference({ headers }: Question, got: Reply): Difference {
  const coding = got.headers['content-encoding']
  const accepted = (headers['accept-encoding'] ?? '')
    .split(', ')
    .filter((each) => !each.endsWith(';q=0'))
    .map((each) => each.split(';')[0])
  if (coding && !accepted.includes(coding)) return `${coding} was not accepted`
}

function bodyDifference({ method }: Question, got: Reply, want: Buffer): Difference {
  if (method !== 'HEAD') {
    return got.body.equals(want) ? undefined : `body is ${sketch(got.body)}, not ${sketch(want)}`
  }
  const length = got.headers['content-length']
  if (length && !got.headers['content-encoding'] && Number(length) !== want.length)
    return `HEAD gives a length of ${length}, not ${want.length}`
}

/** Whether the validator is the page's own, or has only ever come with this very body. */
function isCurrent({ held }: Question, validator: string, full: Reply): boolean {
  const own = [opaque(full.headers.etag ?? ''), full.headers['last-modified']]
  if (own.includes(opaque(validator))) return true
  return held.get(opaque(validator))?.every((body) => body.equals(full.body)) ?? false
}

/** RFC 9110 §13.1.2, §13.1.3 and §13.2.1. */
function notModifiedDifference(question: Question, full: Reply): Difference {
  if (full.status >= 300) return `304 for a ${full.status}`
  const validators = question.headers['if-none-match']?.split(', ') ?? [
    question.headers['if-modified-since'],
  ]
  if (!validators.some((each) => each && (each === '*' || isCurrent(question, each, full))))
    return '304, though the client does not hold this page'
}

/** RFC 9110 §13.1.5 and §14. */
function rangeDifference(question: Question, got: Reply, full: Reply): Difference {
  const { range = '', 'if-range': ifRange } = question.headers
  const [, from, to] = /^bytes=(\d*)-(\d*)$/.exec(range) ?? []
  if (from === undefined || question.method !== 'GET' || full.status !== 200)
    return `${got.status} where no range applies`
  if (ifRange && (ifRange.startsWith('W/') || !isCurrent(question, ifRange, full)))
    return `${got.status}, though If-Range does not hold`
  const size = full.body.length
  const first = from ? Number(from) : Math.max(0, size - Number(to))
  const last = from && to ? Math.min(Number(to), size - 1) : size - 1
  const [status, span] = first < size ? [206, `${first}-${last}`] : [416, '*']
  const answer = `${got.status} ${got.headers['content-range']}`
  if (answer !== `${status} bytes ${span}/${size}`)
    return `range is ${answer}, not ${status} bytes ${span}/${size}`
  if (status === 206) return bodyDifference(question, got, full.body.subarray(first, last + 1))
}

export function difference(question: Question, got: Outcome, want: Outcome): Difference {
  if (got === 'broken' || want === 'broken') {
    const [has, should] = [got, want].map((each) => (each === 'broken' ? each : each.status))
    if (has === should) return undefined
    if (question.failsInRace && (has === 500 || should === 500)) return undefined
    // An answer without a body is complete before the page breaks off.
    if (has === 304 && question.headers['if-none-match'] === '*') return undefined
    return `response is ${has}, not ${should}`
  }
  return (
    contentDifference(question, got, want) ??
    headerDifference(question, got, want) ??
    encodingDifference(question, got)
  )
}

function contentDifference(question: Question, got: Reply, want: Reply): Difference {
  if (got.status === want.status) return bodyDifference(question, got, want.body)
  if (got.status === 304) return notModifiedDifference(question, want)
  if (got.status === 206 || got.status === 416) return rangeDifference(question, got, want)
  return `status is ${got.status}, not ${want.status}`
}

/** Under `dryRun` nothing may differ but `Cache-Status`, and the clock's `Date`. */
export function exactDifference(question: Question, got: Outcome, want: Outcome): Difference {
  if (got === 'broken' || want === 'broken') return difference(question, got, want)
  if (got.status !== want.status) return `status is ${got.status}, not ${want.status}`
  for (const name of Object.keys({ ...got.headers, ...want.headers })) {
    if (name === 'date' || name === 'cache-status') continue
    // The handler's `Vary` and that of earlier middleware go out on one line.
    const [has, should] = [got, want].map((reply) =>
      show(name === 'vary' ? [...new Set(reply.vary)] : reply.lines(name)),
    )
    if (has !== should) return `header ${name} is ${has}, not ${should}`
  }
  if (!got.body.equals(want.body)) return `body is ${sketch(got.body)}, not ${sketch(want.body)}`
}
