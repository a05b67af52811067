/** Finds the values of a request that are not in a key, and yet are in what was rendered for it. */

import { type Cookie, parseCookies } from '../../http/cookies.js'
import { ANY_COOKIE, keysEveryParam, type VaryRule } from '../../policy/vary-rule.js'
import { NOTHING } from '../exchange.js'
import { countsWhenRead, isCredentialCookie } from '../request/credentials.js'
import type { Answer, Keyable } from './key.js'
import { isKeyed, splitQuery } from './query.js'
import { Haystack, holdsWord, plainValue, unescaped } from './search.js'

/** A request with more unkeyed values than this is taken to have them all repeated. */
const MAX_VALUES = 64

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

/**
 * What the request has beyond `rule`, or `undefined` for nothing. `language` is the
 * `Content-Language` in the key, which earlier middleware may have taken from a cookie.
 */
export function unkeyedValues(
  { context, form, asked }: Keyable,
  rule: VaryRule,
  keysCredentials: boolean,
  language: string | undefined,
): Unkeyed | undefined {
  const isAnswer = (sent: string, cameFrom: (answer: Answer) => boolean): boolean =>
    asked?.answers.some((each) => cameFrom(each) && isWholeIn(each.text, sent)) === true
  const params = (keysEveryParam(rule) ? [] : splitQuery(context.search, rule).unkeyed).filter(
    (pair) => {
      const [name, value] = splitPair(pair)
      return !isAnswer(value, (answer) => answer.params.includes(unescaped(name)))
    },
  )
  for (const [name, text] of form ?? []) {
    // A field is there as JSON: its values, or its pairs as they were sent.
    const values = isKeyed(name, rule) ? [] : (text.match(/"(\\.|[^"\\])*"/g) ?? [])
    for (const value of values.map((each): string => JSON.parse(each)))
      params.push(value.startsWith(`${name}=`) ? value : `${name}=${value}`)
  }
  const cookies = parseCookies(
    rule.headers.includes('cookie') ? undefined : context.header('cookie'),
  ).filter(
    ([name, value]) =>
      !rule.cookies.includes(name) &&
      !(rule.cookies.includes(ANY_COOKIE) && countsWhenRead(context, name)) &&
      !(keysCredentials && isCredentialCookie(context, name)) &&
      !(language !== undefined && isWholeIn(language, value)) &&
      !isAnswer(value, (answer) => answer.hadAllCookies || answer.cookies.includes(name)),
  )
  return params.length + cookies.length > 0 ? { params, cookies } : undefined
}

function isWholeIn(keyText: string, sent: string): boolean {
  const value = plainValue(sent)
  return value !== '' && holdsWord(unescaped(keyText), value)
}

/** A `body` that is `undefined` cannot be read, and may hold anything. */
export function findEcho(
  { params, cookies }: Unkeyed,
  body: Buffer | undefined,
  head = '',
): Echo | undefined {
  const isUnknown = params.length + cookies.length > MAX_VALUES || !body
  const inHead = new Haystack(Buffer.from(head))
  const inBody = new Haystack(body ?? NOTHING)
  const isRepeated = ([name, value]: Cookie, shortestInBody: number): boolean =>
    isUnknown || inHead.repeats(name, value, 2) || inBody.repeats(name, value, shortestInBody)
  const param = params.map(splitPair).find((pair) => isRepeated(pair, 2))
  // A visitor has many cookies, and most bodies have an `en` or a `10`.
  const names = cookies.filter((cookie) => isRepeated(cookie, 3)).map(([name]) => name)
  const name = param?.[0] ?? names[0]
  return name === undefined ? undefined : { name, cookies: names }
}

function splitPair(pair: string): Cookie {
  const equals = pair.indexOf('=')
  return equals < 0 ? [pair, ''] : [pair.slice(0, equals), pair.slice(equals + 1)]
}
