import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http'
import type { Fields } from '../../http/fields.js'
import type { Policy } from '../../policy/policy.js'
import { ruleText, type VaryRule } from '../../policy/vary-rule.js'
import type { HeaderChange } from '../entry/header-changes.js'
import { forwardingPart, withVariant } from '../key/key.js'
import { part } from '../key/text.js'
import type { Framework } from '../node/framework.js'
import type { CacheContext } from '../request/context.js'

/** A request as the wrapper saw it, before the app. It is left on the response for `learn`. */
export interface Arrival {
  readonly key: string
  readonly framework: Framework<unknown>
  readonly headers: Fields
  readonly headersBefore: OutgoingHttpHeaders
  /** The body as it left the whole app, where it has done so in one piece. */
  readonly sentBody: () => Buffer | undefined
}

export const ARRIVAL: unique symbol = Symbol.for('http-output-cache.arrival')

export interface Arrived {
  [ARRIVAL]?: Arrival
}

/**
 * The way from a raw request to a stored page, past the framework. It holds no page: each early hit
 * reads that from the layers, so expiry and invalidation need no rules of their own here.
 */
export interface Shortcut {
  readonly policy: Policy
  /** Of the profiles that the policy came from. */
  readonly generation: number
  /** What the page and the outer middleware vary by, beyond the shortcut's key. */
  readonly rule: VaryRule | undefined
  readonly pageKey: string
  /** The one render that these headers go with. */
  readonly pageId: number
  /** All that the app sent, less what belongs to one request. */
  readonly headers: readonly HeaderChange[]
  readonly ownVary: readonly string[]
  readonly doubtful: ReadonlyMap<string, string>
  /** False until a second response has shown which doubtful headers are steady. */
  readonly isOpen: boolean
}

/** CORS middleware often leaves out `Vary` for an origin that it refuses, so `Origin` always counts. */
export function shortcutKey(req: IncomingMessage, framework: Framework<unknown>): string {
  const target =
    framework.scheme(req) + part(framework.host(req)) + part(framework.originalUrl(req))
  return `e${target}${part(req.headers.origin)}${forwardingPart(req, true)}`
}

/** A shortcut's rule names no custom function, so its key is known at once. */
export function variantKey(key: string, context: CacheContext, rule: VaryRule): string {
  return withVariant(key + part(ruleText(rule)), context, rule, undefined) as string
}
