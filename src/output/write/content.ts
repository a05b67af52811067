import { fieldText } from '../../http/fields.js'
import { andThen, attempt, isPromise, type MaybePromise } from '../../maybe-promise.js'
import type { Cause } from '../../observe/observer.js'
import { joinRules, type VaryRule } from '../../policy/vary-rule.js'
import { decodedBody } from '../entry/decoding.js'
import type { RequestCopy } from '../exchange.js'
import { callBack, report } from '../faults.js'
import { findEcho, type Unkeyed, unkeyedValues } from '../key/echo.js'
import type { PageLookup } from '../lookup/lookup.js'
import type { ResponseSnapshot } from './snapshot.js'

/** A number or a word in these is a value of the request only by chance. */
const MADE_FROM_THE_BODY = /^(content-length|etag|date|last-modified)$/i

/** The checks that need the whole body. Each runs once for a response. */
export class ContentCheck {
  /** The request that would give the same page without the visitor's own values, after an echo. */
  cleanCopy: RequestCopy | undefined
  private cause: MaybePromise<Cause | undefined>
  private hasRun = false
  /** As earlier middleware left it. */
  private readonly language: string | undefined

  constructor(private readonly lookup: PageLookup) {
    this.language = fieldText(lookup.context.head.getHeader('content-language'))
  }

  /** Whether `storeWhen` has yet to give its answer. */
  get isPending(): boolean {
    return (
      this.lookup.context.policy.storeWhen !== undefined && (!this.hasRun || isPromise(this.cause))
    )
  }

  /** Why the body may not be stored, if it may not. `further` is the page's rule beyond its base key. */
  run(
    snapshot: ResponseSnapshot,
    body: Buffer,
    further: VaryRule | undefined,
  ): MaybePromise<Cause | undefined> {
    if (this.hasRun) return this.cause
    const { policy, services } = this.lookup.context
    const rule = further ? joinRules(this.lookup.rule, further) : this.lookup.rule
    const unkeyed =
      policy.duration === undefined
        ? undefined
        : unkeyedValues(this.lookup, rule, policy.credentials === 'vary', this.language)
    if (unkeyed || policy.storeWhen) {
      const decoded = decodedBody(snapshot.headers, body, services.settings.maxBodyBytes)
      this.cause =
        (unkeyed && this.findEcho(unkeyed, snapshot, decoded)) ??
        this.askStoreWhen(snapshot, decoded)
    }
    this.hasRun = true
    return this.cause
  }

  private findEcho(
    unkeyed: Unkeyed,
    snapshot: ResponseSnapshot,
    body: Buffer | undefined,
  ): Cause | undefined {
    const headers = snapshot.headers.map(([name, value]) =>
      MADE_FROM_THE_BODY.test(name) ? '' : value,
    )
    const echo = findEcho(unkeyed, body, [snapshot.statusMessage, ...headers].join('\n'))
    if (!echo) return undefined
    const { path, search } = this.lookup.context
    const query = search
      .split('&')
      .filter((pair) => !unkeyed.params.includes(pair))
      .join('&')
    this.cleanCopy = { url: query === '' ? path : `${path}?${query}`, withoutCookies: echo.cookies }
    return { reason: 'echo', name: echo.name }
  }

  private askStoreWhen(
    { status }: ResponseSnapshot,
    body: Buffer | undefined,
  ): MaybePromise<Cause | undefined> {
    const { policy, head, services } = this.lookup.context
    const { storeWhen } = policy
    if (!storeWhen) return undefined
    const ask = (): unknown => {
      if (!body) throw new Error('the body has a content coding that cannot be undone')
      const header = (name: string): string | undefined => fieldText(head.getHeader(name))
      // A copy, or a function that changes it would change the page.
      return storeWhen({ status, header, body: Buffer.from(body) }, this.lookup.context.request)
    }
    const allowed = attempt(
      () => callBack('storeWhen', ask),
      (error) => void report(services, error),
    )
    return andThen(allowed, (yes): Cause | undefined =>
      yes ? undefined : { reason: 'store-when' },
    )
  }
}
