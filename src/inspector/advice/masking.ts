/** Finds what must not be shown of a response. All text here has one character for each byte. */

import { unescape as percentDecode } from 'node:querystring'
import escapeHtml from 'escape-html'
import { parseCookies } from '../../http/cookies.js'
import { isSecretHeader } from '../../output/key/key.js'
import { isPlainObject } from '../../output/key/text.js'
import type { CacheContext } from '../../output/request/context.js'
import { isCredentialCookie } from '../../output/request/credentials.js'
import { looksSecret } from '../secrets.js'
import { kindByLooks } from './cookie-kinds.js'

/** Past either of these, the whole text counts as secret. */
const MAX_NEEDLES = 400
const MAX_RANGES = 100
/** A shorter piece of a value counts only as a whole word. */
const DISTINCT_LENGTH = 4
/** No escaping changes letters and digits. */
const RUN = /[a-z\d]+|[\x80-\xff]+/gi

/** A word with a digit that is long enough to be a key, or a longer one without. */
const TOKEN = /(?<![\w+=-])(?:(?=[\w+=-]*\d)[\w+=-]{20,}|[\w+=]{32,})/g
/** `token=…`, `"password": "…"`, or `name="_csrf" value="…"`. */
const LABELLED =
  /(?:token|secret|passw|credential|signature|session|jwt|api.?key|authoriz|[cx]srf|nonce)[\w-]{0,30}["']?(?:\s{1,9}(?:value|content))?\s{0,9}[=:]\s{0,9}("[^"\n]*|'[^'\n]*|[^\s"'&<,;]+)/gi

export type Range = readonly [start: number, end: number]

export const EVERYTHING: readonly Range[] = [[0, Number.POSITIVE_INFINITY]]

/** Whether the value of a request's header, cookie or parameter may tell who sent it. */
export function mayBeCredential(context: CacheContext, kind: string, name: string): boolean {
  if (kind === 'cookie')
    return isCredentialCookie(context, name) || kindByLooks([name, '']) === 'session'
  return looksSecret(name) || (kind === 'header' && isSecretHeader(context, name))
}

/** The cookies and credentials of one request. */
export class Secrets {
  private readonly needles = new Set<string>()

  constructor(context: CacheContext) {
    for (const [name, value] of parseCookies(context.header('cookie'))) {
      if (value.length >= DISTINCT_LENGTH || mayBeCredential(context, 'cookie', name))
        this.add(value)
    }
    for (const name of Object.keys(context.headers)) {
      if (name === 'cookie' || !mayBeCredential(context, 'header', name)) continue
      const [, scheme, value = ''] =
        /^(?:(basic|bearer) +)?(.*)$/is.exec(context.header(name) ?? '') ?? []
      this.add(value)
      if (scheme?.toLowerCase() !== 'basic') continue
      for (const each of Buffer.from(value, 'base64').toString('latin1').split(':')) this.add(each)
    }
    const body = context.method === 'POST' ? context.exchange.parsedBody : undefined
    const fields = isPlainObject(body) ? Object.entries(body) : []
    for (const [name, value] of [...new URLSearchParams(context.search), ...fields])
      if (looksSecret(name) && typeof value === 'string') this.add(bytesOf(value))
  }

  /** Where `text` holds one of them, or a piece of one. */
  rangesIn(text: string): readonly Range[] {
    if (this.needles.size > MAX_NEEDLES) return EVERYTHING
    const ranges: Range[] = []
    const isEdge = (index: number): boolean => !/[a-z\d]/i.test(text[index] ?? '')
    for (const needle of this.needles) {
      for (let at = text.indexOf(needle); at >= 0; at = text.indexOf(needle, at + 1)) {
        const end = at + needle.length
        if (needle.length < DISTINCT_LENGTH && !(isEdge(at - 1) && isEdge(end))) continue
        if (ranges.push([at, end]) > MAX_RANGES) return EVERYTHING
      }
    }
    return ranges
  }

  private add(sent: string): void {
    if (sent === '' || this.needles.size > MAX_NEEDLES) return
    const plain = percentDecode(Buffer.from(sent, 'latin1').toString())
    const escaped = [plain, escapeHtml(plain), encodeURIComponent(plain)].map(bytesOf)
    const base64 = Buffer.from(plain).toString('base64').replace(/=+$/, '')
    const runs = bytesOf(plain).match(RUN) ?? []
    const distinct = runs.filter((run) => run.length >= DISTINCT_LENGTH)
    // Node reads a header as Latin-1, and a page writes that text as UTF-8.
    const forms = [sent, bytesOf(sent), ...escaped, base64]
    for (const needle of [...forms, ...(distinct.length > 0 ? distinct : runs)])
      this.needles.add(needle)
  }
}

/** What looks like a secret, though no request brought it. */
export function suspectRanges(text: string): Range[] {
  return [...text.matchAll(TOKEN), ...text.matchAll(LABELLED)].map(
    ({ 0: all, 1: value, index }) => {
      const end = index + all.length
      return [end - (value?.replace(/^["']/, '') ?? all).length, end]
    },
  )
}

function bytesOf(text: string): string {
  return Buffer.from(text).toString('latin1')
}
