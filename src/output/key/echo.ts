/** Finds the values of a request that are not in a key, and yet are in what was rendered for it. */

import { unescape as percentDecode } from 'node:querystring'
import { type Cookie, parseCookies } from '../../http/cookies.js'
import { keysEveryParam, type VaryRule } from '../../policy/vary-rule.js'
import { isCredentialCookie } from '../request/credentials.js'
import type { Keyable } from './key.js'
import { isKeyed, splitQuery } from './query.js'

/** A request with more unkeyed values than this is taken to have them all repeated. */
const MAX_VALUES = 64
/** Any page holds these, and shorter ones, by chance. They count only beside their names. */
const COMMON = /^(.{0,2}|true|false|null|none|yes|undefined)$/is
/** From this length a value counts also inside a longer word. */
const DISTINCT_LENGTH = 8

export interface Unkeyed {
  /** Each as `name=value`. */
  readonly params: readonly string[]
  readonly cookies: readonly Cookie[]
}

export interface Echo {
  /** That of the first parameter or cookie which is repeated. */
  readonly name: string
  /** The names of the cookies among them. */
  readonly cookies: readonly string[]
}

/** What the request has beyond `rule`, or `undefined` for nothing. */
export function unkeyedValues(
  { context, form }: Keyable,
  rule: VaryRule,
  keysCredentials: boolean,
): Unkeyed | undefined {
  const params = keysEveryParam(rule) ? [] : splitQuery(context.search, rule).unkeyed
  for (const [name, text] of form ?? []) {
    // A field is there as JSON: its values, or its pairs as they were sent.
    const values = isKeyed(name, rule) ? [] : (text.match(/"(\\.|[^"\\])*"/g) ?? [])
    for (const value of values.map((each): string => JSON.parse(each)))
      params.push(value.startsWith(`${name}=`) ? value : `${name}=${value}`)
  }
  const cookies = parseCookies(
    rule.headers.includes('cookie') ? undefined : context.header('cookie'),
  ).filter(
    ([name]) =>
      !rule.cookies.includes(name) && !(keysCredentials && isCredentialCookie(context, name)),
  )
  return params.length + cookies.length > 0 ? { params, cookies } : undefined
}

/** `texts` are what was rendered. One that is `undefined` cannot be read, and may hold anything. */
export function findEcho(
  { params, cookies }: Unkeyed,
  texts: readonly (Buffer | undefined)[],
): Echo | undefined {
  const isUnknown = params.length + cookies.length > MAX_VALUES || texts.includes(undefined)
  const haystacks = isUnknown ? [] : texts.map((text) => new Haystack(text as Buffer))
  const isRepeated = ([name, value]: Cookie): boolean =>
    isUnknown || haystacks.some((each) => each.repeats(name, value))
  const param = params.map(splitPair).find(isRepeated)
  const names = cookies.filter(isRepeated).map(([name]) => name)
  const name = param?.[0] ?? names[0]
  return name === undefined ? undefined : { name, cookies: names }
}

function splitPair(pair: string): Cookie {
  const equals = pair.indexOf('=')
  return equals < 0 ? [pair, ''] : [pair.slice(0, equals), pair.slice(equals + 1)]
}

class Haystack {
  private texts: readonly string[] | undefined

  constructor(private readonly bytes: Buffer) {}

  repeats(name: string, sent: string): boolean {
    const value = unescaped(sent.replace(/^"(.*)"$/s, '$1'))
    if (!COMMON.test(value)) return this.holds(value)
    return this.holds(unescaped(name + (sent === '' ? '' : `=${sent}`)))
  }

  private holds(needle: string): boolean {
    // No escaping changes letters and digits, so most needles are ruled out by one search for bytes.
    const run = needle.split(/[^a-z\d]+/i).reduce((a, b) => (b.length > a.length ? b : a))
    if (needle === '' || !this.bytes.includes(run)) return false
    // An id is the visitor's also without the rest of its value.
    if (run.length >= DISTINCT_LENGTH + 2 && /\d/.test(run)) return true
    this.texts ??= [this.bytes.toString(), unescaped(this.bytes.toString())]
    return this.texts.some((text) => holdsWord(text, needle))
  }
}

function holdsWord(text: string, word: string): boolean {
  const isEdge = (index: number): boolean => !/[a-z\d]/i.test(text[index] ?? '')
  for (let at = text.indexOf(word); at >= 0; at = text.indexOf(word, at + 1)) {
    if (word.length >= DISTINCT_LENGTH || (isEdge(at - 1) && isEdge(at + word.length))) return true
  }
  return false
}

const ESCAPE =
  /(?:%[\da-f]{2})+|&#(x[\da-f]{1,5}|\d{1,6});|&(amp|lt|gt|quot|apos);|\\u([\da-f]{4})|\\(["\\/])|\+/gi
const ENTITIES: Readonly<Record<string, string>> = {
  amp: '&',
  lt: '<',
  gt: '>',
  quot: '"',
  apos: "'",
}
/** A URL in the query of a link in a script has been escaped this often. */
const MAX_ESCAPINGS = 4

/** Undoes the escaping of URLs, HTML and JSON. */
function unescaped(text: string): string {
  let plain = text
  for (let pass = 0, before = ''; pass < MAX_ESCAPINGS && plain !== before; pass++) {
    before = plain
    plain = plain.replace(
      ESCAPE,
      (match, code?: string, entity?: string, unit?: string, char?: string) => {
        if (code) return String.fromCodePoint(Number(`0${code}`))
        if (unit) return String.fromCharCode(Number.parseInt(unit, 16))
        if (entity) return ENTITIES[entity.toLowerCase()] as string
        return char ?? (match === '+' ? ' ' : percentDecode(match))
      },
    )
  }
  return plain
}
