import { HIDDEN } from '../secrets.js'
import { type Range, suspectRanges } from './masking.js'

const MAX_LINES = 3
/** Bytes of a line, around its first difference. */
const BEFORE = 60
const AFTER = 140
/** How far beyond an excerpt a token or its label is looked for. */
const MARGIN = 500

/** One line of one side. It is the same as the other side's up to `rest`. */
export interface Line {
  readonly start: string
  readonly rest: string
}

/** A text with one character for each byte, and the parts of it that are secret. */
export interface Side {
  readonly text: string
  readonly secret: readonly Range[]
}

/** The line of `side` that holds `offset`, and those after it that differ from `other`'s too. */
export function differingLines(side: Side, other: string, offset: number): Line[] {
  const { text } = side
  const lines: Line[] = []
  let start = offset === 0 ? 0 : text.lastIndexOf('\n', offset - 1) + 1
  let otherStart = start
  while (lines.length < MAX_LINES && start <= text.length) {
    const [end, otherEnd] = [lineEnd(text, start), lineEnd(other, otherStart)]
    if (lines.length > 0 && text.slice(start, end) === other.slice(otherStart, otherEnd)) break
    let at = start
    while (at < end && text[at] === other[otherStart + at - start]) at++
    lines.push(lineOf(side, start, at, end))
    ;[start, otherStart] = [end + 1, otherEnd + 1]
  }
  return lines
}

function lineEnd(text: string, start: number): number {
  const end = text.indexOf('\n', start)
  return end < 0 ? text.length : end
}

function lineOf({ text, secret }: Side, start: number, difference: number, end: number): Line {
  const [from, to] = [Math.max(start, difference - BEFORE), Math.min(end, difference + AFTER)]
  const near = Math.max(0, from - MARGIN)
  const suspects = suspectRanges(text.slice(near, to + MARGIN))
  const ranges = [...secret, ...suspects.map(([a, b]): Range => [near + a, near + b])]
  const isSecret = (at: number): boolean => ranges.some(([a, b]) => a <= at && at < b)
  // The mark begins at a word, so that it splits no character and no secret.
  let mark = difference
  while (mark > from && (isSecret(mark - 1) || /[\w\x80-\xff]/.test(text[mark - 1] ?? ''))) mark--
  const shown = (first: number, last: number): string => {
    let bytes = ''
    for (let at = first; at < last; at++) {
      if (!isSecret(at)) bytes += text[at]
      else if (at === first || !isSecret(at - 1)) bytes += HIDDEN
    }
    return Buffer.from(bytes, 'latin1').toString()
  }
  return {
    start: (from > start ? '…' : '') + shown(from, mark).trimStart(),
    rest: shown(mark, to) + (to < end ? '…' : ''),
  }
}
