/** Searches rendered text for a value of the request, through the escaping of URLs, HTML and JSON. */

import { unescape as percentDecode } from 'node:querystring'

/** Any page holds these by chance. They count only beside their names. */
const COMMON = /^(true|false|null|none|yes|no|on|ok|undefined)$/i
/** From this length a value counts also inside a longer word. */
const DISTINCT_LENGTH = 8
/** From this length a run of letters and digits is none of the common words. */
const ID_LENGTH = 10
/** Characters from a name to its value, as in `name="id" value="1"`. */
const MAX_GAP = 12
/** A URL in the query of a link in a script has been escaped this often. */
const MAX_ESCAPINGS = 4

export class Haystack {
  private texts: readonly string[] | undefined

  constructor(private readonly bytes: Buffer) {}

  /** `sent` is the value as it came. One of fewer than `shortest` characters counts as common. */
  repeats(name: string, sent: string, shortest: number): boolean {
    // Most values are ids with nothing to unescape, and are not there.
    const id = /[%&\\+"]/.test(sent) ? '' : longestRun(sent)
    if (id.length >= ID_LENGTH && !this.bytes.includes(id)) return false
    const plain = plainValue(sent)
    // The search would give up before it had undone this many escapings.
    if (unescaped(plain) !== plain) return true
    // An app may trim a value, and a `%` or `\` at its end may merge with what follows it.
    const value = trimmed(plain)
    if (value.length < shortest || COMMON.test(value)) return this.holdsPair(name, value)
    const run = longestRun(value)
    // An id is the visitor's also without the rest of its value.
    if (run.length >= ID_LENGTH && /\d/.test(run) && this.bytes.includes(run)) return true
    return this.textsWith(run, sent).some((text) => holdsWord(text, value))
  }

  private holdsPair(sentName: string, value: string): boolean {
    const name = trimmed(unescaped(sentName))
    if (name === '') return false
    return this.textsWith(longestRun(name), sentName).some((text) => {
      for (const at of placesOf(text, name)) {
        const start = at + name.length
        const after = text.slice(start, start + MAX_GAP + value.length + 1)
        if (value === '' || holdsWord(after, value)) return true
      }
      return false
    })
  }

  /** No page escapes letters and digits, so one search for bytes rules most values out. A client may. */
  private textsWith(run: string, sent: string): readonly string[] {
    if (sent.includes(run) && !this.bytes.includes(run)) return []
    this.texts ??= [this.bytes.toString(), unescaped(this.bytes.toString(), 2 * MAX_ESCAPINGS)]
    return this.texts
  }
}

/** A parameter's or cookie's value without its quotes and escapes. */
export function plainValue(sent: string): string {
  return unescaped(sent.replace(/^"(.*)"$/s, '$1'))
}

/** From the first letter or digit to the last, or all of a text that has none. */
function trimmed(text: string): string {
  return /[\p{L}\p{N}](.*[\p{L}\p{N}])?/su.exec(text)?.[0] ?? text
}

/** Of ASCII letters and digits. The first one, of several. */
function longestRun(text: string): string {
  let start = 0
  let length = 0
  for (let from = 0, at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    const isInRun = (code >= 48 && code <= 57) || ((code | 32) >= 97 && (code | 32) <= 122)
    if (!isInRun) from = at + 1
    else if (at + 1 - from > length) {
      start = from
      length = at + 1 - from
    }
  }
  return text.slice(start, start + length)
}

export function holdsWord(text: string, word: string): boolean {
  return !placesOf(text, word).next().done
}

function* placesOf(text: string, word: string): Generator<number> {
  const isEdge = (index: number): boolean => !/[a-z\d]/i.test(text[index] ?? '')
  for (let at = text.indexOf(word); at >= 0; at = text.indexOf(word, at + 1)) {
    if (word.length >= DISTINCT_LENGTH || (isEdge(at - 1) && isEdge(at + word.length))) yield at
  }
}

const ESCAPE =
  /(?:%[\da-f]{2})+|&#(x[\da-f]{1,5}|\d{1,6});|&(amp|lt|gt|quot|apos);|\\u([\da-f]{4})|\\(["\\/bfnrt])|\+/gi
const CHARACTERS: Readonly<Record<string, string>> = {
  ...{ amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" },
  ...{ b: '\b', f: '\f', n: '\n', r: '\r', t: '\t' },
}

/** Undoes the escaping of URLs, HTML and JSON. */
export function unescaped(text: string, passes = MAX_ESCAPINGS): string {
  let plain = text
  for (let pass = 0, before = ''; pass < passes && plain !== before; pass++) {
    before = plain
    plain = plain.replace(
      ESCAPE,
      (match, code?: string, entity?: string, unit?: string, char?: string) => {
        if (code) return String.fromCodePoint(Number(`0${code}`))
        if (unit) return String.fromCharCode(Number.parseInt(unit, 16))
        const name = entity?.toLowerCase() ?? char
        if (name) return CHARACTERS[name] ?? name
        return match === '+' ? ' ' : percentDecode(match)
      },
    )
  }
  return plain
}
