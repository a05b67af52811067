import { parseCookies } from '../../http/cookies.js'
import { type Fields, fieldText } from '../../http/fields.js'
import { forwardedHost } from '../../http/forwarded.js'
import type { RequestEvent } from '../../observe/events.js'
import type { Cause, Trace } from '../../observe/observer.js'
import { LONGEST_TIMER } from '../../options/check.js'
import type { CacheRequest } from '../../policy/callbacks.js'
import type { Directives } from '../../policy/directives.js'
import type { Policy } from '../../policy/policy.js'
import type { Flight } from '../../store/single-flight.js'
import type { Exchange, FilterHook, ResponseHead } from '../exchange.js'
import { splitUrl } from '../key/query.js'
import type { Reads } from '../key/reads.js'
import type { CacheServices } from '../services.js'
import type { Placeholders } from '../substitution/placeholders.js'
import { findCredential, holdsData } from './credentials.js'

/** What a request keeps from one `cached()` to the next. */
export interface RequestState {
  /** The invalidation log's position at the first `cached()`. What the request loads is no older. */
  readonly position: number
  /** The same moment on the monotonic clock. */
  readonly arrivedAt: number
  /** What the calls on its `outputCache` add up to. */
  directives?: Directives | undefined
  /** What the page's render has read. */
  reads?: Reads | undefined
  placeholders?: Placeholders | undefined
  filterHook?: FilterHook | undefined
}

/** One request as it reached one `cached()`. Every stage reads it, and none changes it. */
export class CacheContext {
  readonly head: ResponseHead
  readonly method: string
  readonly scheme: string
  readonly host: string
  readonly url: string
  readonly routedUrl: string
  readonly path: string
  /** The query, without its `?`. */
  readonly search: string
  /** Somebody was signed in when the request got here. */
  readonly hadUser: boolean
  /** What the request carries that tells one user from another. */
  readonly credential: Cause | undefined
  /** Absent for a refresh, which may run under the span of the request that set it off. */
  readonly trace: Trace | undefined
  private view: CacheRequest<unknown> | undefined

  constructor(
    readonly services: CacheServices,
    readonly policy: Policy,
    readonly exchange: Exchange,
    readonly state: RequestState,
  ) {
    this.head = exchange.head
    this.method = exchange.method
    this.scheme = exchange.scheme
    this.host = exchange.host
    this.url = exchange.url
    this.routedUrl = exchange.routedUrl
    ;[this.path, this.search] = splitUrl(this.url)
    this.hadUser = this.hasUser()
    this.credential = findCredential(this)
    const { tracer } = services.observer
    this.trace = tracer && !exchange.isRefresh ? tracer() : undefined
  }

  get headers(): Fields {
    return this.exchange.headers
  }

  header(name: string): string | undefined {
    return Object.hasOwn(this.headers, name) ? fieldText(this.headers[name]) : undefined
  }

  /** The host by which `invalidatePath` finds the page, or `undefined` where it could be any. */
  get pageHost(): string | undefined {
    const isUnknown = this.exchange.isBlindToProxies && forwardedHost(this.headers) !== undefined
    return this.policy.varyByHost && !isUnknown ? this.host : undefined
  }

  hasUser(): boolean {
    const { user } = this.exchange
    if (user !== undefined && user !== null && user !== false) return true
    return (
      this.services.settings.credentialCookies !== undefined && holdsData(this.exchange.session)
    )
  }

  /**
   * Waits for a flight until the client leaves or a deadline on the monotonic clock. Past `deadline`
   * the flight counts as hung for all its waiters; past `patience` only this request gives up.
   */
  waitFor<Outcome>(
    flight: Flight<Outcome>,
    deadline: number,
    patience?: number,
  ): Promise<Outcome | undefined> {
    return flight.wait(deadline - performance.now(), (leave) => {
      const timer =
        patience && setTimeout(leave, Math.min(patience - performance.now(), LONGEST_TIMER))
      const cancel = this.exchange.onClose(leave)
      return () => {
        clearTimeout(timer)
        cancel()
      }
    })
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
      native: this.exchange.native,
    }
    return this.view
  }

  describe(): RequestEvent {
    return {
      method: this.method,
      host: `${this.scheme}://${this.host}`,
      url: this.url,
      route: this.exchange.route,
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
