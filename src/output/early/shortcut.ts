import { fieldText } from '../../http/fields.js'
import type { Policy } from '../../policy/policy.js'
import type { VaryRule } from '../../policy/vary-rule.js'
import type { HeaderChange } from '../entry/header-changes.js'
import type { Exchange } from '../exchange.js'
import { BaseKey, forwardingPart, variantKey } from '../key/key.js'
import { part } from '../key/text.js'
import type { CacheContext } from '../request/context.js'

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
export function shortcutKey(exchange: Exchange): string {
  const { scheme, host, url, headers } = exchange
  const origin = part(fieldText(headers.origin))
  return `e${scheme}${part(host)}${part(url)}${origin}${forwardingPart(exchange, true)}`
}

/** A shortcut's rule names no custom function, so its key is known at once. */
export function shortcutVariant(baseKey: string, context: CacheContext, rule: VaryRule): string {
  return variantKey(new BaseKey(context, undefined, undefined, rule, baseKey), rule) as string
}
