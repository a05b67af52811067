/** The cookies that keep requests from sharing a page, and which of them need not. */

import { type Cookie, parseCookies } from '../../http/cookies.js'
import type { FieldValue } from '../../http/fields.js'
import { matchesAny } from '../../options/wildcards.js'
import type { CacheContext } from '../../output/request/context.js'
import { isCredentialCookie } from '../../output/request/credentials.js'
import type { Settings } from '../../output/settings.js'
import { analyticsCookies } from '../../policy/tracking.js'
import { type CookieKind, kindByLooks } from './cookie-kinds.js'
import { codeList, isPasteable, listOption, type Suggestion } from './paste.js'
import { type Counted, MAX_NAME_LENGTH, Tally } from './tally.js'

/** Of one request. */
const MAX_SENT = 50
const MAX_COUNTED = 100
/** Of those that the app sets, and of those that look like a session. */
const MAX_OWN = 100
const MAX_SHOWN = 15

export interface CookieFact extends Counted {
  readonly kind: CookieKind
}

export interface CookieFacts {
  /** Requests that a cookie kept from a shared page. */
  readonly requests: number
  readonly top: readonly CookieFact[]
  readonly suggestions: readonly Suggestion[]
}

export class CookieCosts {
  private readonly tally = new Tally(MAX_COUNTED)
  private readonly setByApp = new Set<string>()
  private readonly sessions = new Set<string>()
  private requests = 0
  /** The requests whose only credentials were the cookies of services. */
  private ofServices = 0

  constructor(private readonly settings: Settings) {}

  noteSet(header: FieldValue | undefined): void {
    if (header === undefined) return
    for (const line of [header].flat()) remember(this.setByApp, parseCookies(String(line))[0]?.[0])
  }

  /** Counts a request whose credential is a cookie. Returns the names of all such cookies in it. */
  count(context: CacheContext): string[] {
    const sent = parseCookies(context.header('cookie'))
    const cookies = sent.slice(0, MAX_SENT).filter(([name]) => isCredentialCookie(context, name))
    const kinds = cookies.map((cookie) => this.learn(cookie))
    this.requests++
    const isAnonymous = !context.hadUser && sent.length <= MAX_SENT
    if (isAnonymous && kinds.every((kind) => kind === 'service')) this.ofServices++
    const names = [...new Set(cookies.map(([name]) => name.slice(0, MAX_NAME_LENGTH)))]
    for (const name of names) this.tally.add(name)
    return names
  }

  facts(): CookieFacts {
    const all = this.tally.list().map((each) => ({ ...each, kind: this.kindOf(each.name) }))
    // With `credentialCookies` the user has chosen. With a full list, the app's may be missing.
    const isOpen = !this.settings.credentialCookies && this.setByApp.size < MAX_OWN
    const suggestions = isOpen ? [...this.toIgnore(all), ...this.toName(all)] : []
    return { requests: this.requests, top: all.slice(0, MAX_SHOWN), suggestions }
  }

  private learn(cookie: Cookie): CookieKind {
    const name = cookie[0].slice(0, MAX_NAME_LENGTH)
    if (this.setByApp.has(name)) return 'app'
    const kind = this.sessions.has(name) ? 'session' : kindByLooks(cookie)
    if (kind === 'session') remember(this.sessions, name)
    return kind
  }

  private kindOf(name: string): CookieKind {
    if (this.setByApp.has(name)) return 'app'
    return this.sessions.has(name) ? 'session' : kindByLooks([name, ''])
  }

  private toIgnore(all: readonly CookieFact[]): Suggestion[] {
    const names = namesOf(all, 'service').filter(isPasteable).slice(0, MAX_SHOWN)
    if (names.length === 0) return []
    const ignored = [...this.settings.ignoreCookies, ...names]
    return [
      {
        trust: 'safe',
        text: `The cookies of other services sign nobody in here. They alone kept ${this.ofServices} of the requests out. Unless your server reads them, add this to \`createOutputCache\`:`,
        paste: listOption('ignoreCookies', ignored, ['analyticsCookies', analyticsCookies]),
      },
    ]
  }

  /** The list has to be whole, since a cookie that is not in it stops being a credential. */
  private toName(all: readonly CookieFact[]): Suggestion[] {
    const unknown = namesOf(all, 'unknown')
    if (unknown.length + namesOf(all, 'service').length === 0) return []
    const own = [...new Set([...this.setByApp, ...this.sessions])].filter(
      (name) => !matchesAny(this.settings.ignoreCookies, name),
    )
    if (own.length === 0 || this.sessions.size >= MAX_OWN || !own.every(isPasteable)) {
      const text =
        'Name the cookies that sign a user in as `credentialCookies`, and no other will keep a request out. The traffic so far does not tell which they are.'
      return [{ trust: 'check', text }]
    }
    const shown = unknown.filter(isPasteable).slice(0, MAX_SHOWN)
    const freed = shown.length > 0 ? `, ${codeList(shown)} included` : ''
    return [
      {
        trust: 'check',
        text: `The lasting cure is to name the cookies that sign a user in. Then no other keeps a request out${freed}. The list below has those that the app sets or that look like a session. Add any that this process has not seen, such as an admin's:`,
        paste: listOption('credentialCookies', own.sort()),
      },
    ]
  }
}

function remember(names: Set<string>, name: string | undefined): void {
  if (name !== undefined && names.size < MAX_OWN) names.add(name.slice(0, MAX_NAME_LENGTH))
}

function namesOf(cookies: readonly CookieFact[], kind: CookieKind): string[] {
  return cookies.filter((each) => each.kind === kind).map(({ name }) => name)
}
