import type { IncomingMessage, ServerResponse } from 'node:http'
import { parseCookies } from '../../http/cookies.js'
import { type Fields, fieldText } from '../../http/fields.js'
import { forwardedHost } from '../../http/forwarded.js'
import type { RequestEvent } from '../../observe/events.js'
import type { Cause } from '../../observe/observer.js'
import type { CacheRequest } from '../../policy/callbacks.js'
import type { Directives } from '../../policy/directives.js'
import type { Policy } from '../../policy/policy.js'
import type { VaryRule } from '../../policy/vary-rule.js'
import type { Item } from '../../store/store.js'
import type { VaryRecord } from '../entry/entry.js'
import { splitUrl } from '../key/query.js'
import type { Framework } from '../node/framework.js'
import type { Valve } from '../node/valve.js'
import type { CacheServices } from '../services.js'
import type { Placeholders } from '../substitution/placeholders.js'

/** What all the visits of one request share. */
export interface RequestState {
  directives: Directives | undefined
  /** In the order of invalidations, at the first `cached()`. What the request has loaded is no newer. */
  readonly position: number
  /** The same moment on the monotonic clock. */
  readonly arrivedAt: number
  holes: Placeholders | undefined
  valve: Valve | undefined
}

/** One request at one `cached()`. It keeps the request as it was there, whatever changes it later. */
export class CacheContext {
  readonly method: string
  readonly scheme: string
  readonly host: string
  readonly url: string
  readonly routedUrl: string
  readonly path: string
  /** The query, without its `?`. */
  readonly search: string
  headers: Fields

  /** What the request carries that tells one user from another. */
  credential: Cause | undefined
  /** Somebody was signed in when the request got here. */
  hadUser = false
  /** The fields of a POST's form, by name, each as key text. */
  form: ReadonlyMap<string, string> | undefined
  /** What the page is known to vary by before it renders. */
  rule: VaryRule
  /** The key by that rule. It holds the page, or a record of what else it varies by. */
  baseKey = ''
  record: Item<VaryRecord> | undefined
  /** The key of the page itself. */
  key = ''
  /** Undoes this context's work on the response, when an inner `cached()` takes over. */
  standDown: (() => void) | undefined
  /** When a request for this resource last went on to an inner `cached()`. */
  sighting: object | undefined
  /** Hears that the handler has failed. */
  onError: ((error: unknown) => void) | undefined
  /** Its page may be stored. */
  isFilling = false
  private view: CacheRequest<unknown> | undefined

  constructor(
    readonly services: CacheServices,
    readonly policy: Policy,
    readonly framework: Framework<unknown>,
    readonly native: unknown,
    readonly req: IncomingMessage,
    readonly res: ServerResponse,
    readonly controls: RequestState,
  ) {
    this.method = this.req.method as string
    this.headers = this.req.headers
    this.rule = policy.vary
    this.scheme = framework.scheme(native)
    this.host = framework.host(native)
    this.url = framework.originalUrl(native)
    this.routedUrl = framework.routedUrl(native)
    ;[this.path, this.search] = splitUrl(this.url)
  }

  header(name: string): string | undefined {
    return Object.hasOwn(this.headers, name) ? fieldText(this.headers[name]) : undefined
  }

  /** The host by which `invalidatePath` finds the page, or `undefined` where it could be any. */
  get pageHost(): string | undefined {
    const isUnknown = this.framework.isBlindToProxies && forwardedHost(this.headers) !== undefined
    return this.policy.varyByHost && !isUnknown ? this.host : undefined
  }

  hasUser(): boolean {
    const user = this.framework.user(this.native)
    return user !== undefined && user !== null && user !== false
  }

  /** The request as callbacks see it. */
  get request(): CacheRequest<unknown> {
    this.view ??= {
      method: this.method,
      host: this.host,
      path: this.path,
      query: new URLSearchParams(this.search),
      header: (name) => this.header(name.toLowerCase()),
      cookie: (name) => {
        const cookie = parseCookies(this.header('cookie')).find(([each]) => each === name)
        return cookie && decodeCookie(cookie[1])
      },
      native: this.native,
    }
    return this.view
  }

  describe(): RequestEvent {
    return {
      method: this.method,
      host: `${this.scheme}://${this.host}`,
      url: this.url,
      route: this.framework.route(this.native),
      profile: this.policy.profile,
    }
  }
}

function decodeCookie(value: string): string {
  const unquoted = /^".*"$/.test(value) ? value.slice(1, -1) : value
  try {
    return decodeURIComponent(unquoted)
  } catch {
    return unquoted
  }
}
