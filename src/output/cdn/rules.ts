// Which pages a CDN may keep, and for how long. It sees a request's URL and headers, and none of our code.
import { parseCacheControl } from '../../http/cache-control.js'
import { fieldNames } from '../../http/fields.js'
import { isNamedLikeSecret } from '../../http/request-headers.js'
import { type Directives, directedLifetime, least, untilCeiling } from '../../policy/directives.js'
import type { VaryRule } from '../../policy/vary-rule.js'
import { type BaseKey, isSecretHeader } from '../key/key.js'
import { isRewritten } from '../key/query.js'
import type { CacheContext } from '../request/context.js'
import { noncesOf } from '../write/nonce.js'

/** Headers of which the CDN itself takes account, without a `Vary`. */
const KNOWN_TO_CDN = /^(accept-encoding|x-forwarded-(proto|port))$/

/**
 * Whether the CDN could tell this page from the others at its URL, given a `Vary` that it follows.
 * `rule` is all that the page's key holds, and `announced` the names that its `Vary` will have.
 */
export function isToldApart(base: BaseKey, rule: VaryRule, announced: readonly string[]): boolean {
  const { context } = base
  const { policy } = context
  if (policy.varyFunction || rule.custom.some((name) => name !== 'browser')) return false
  if (rule.cookies.length > 0 || policy.credentials === 'vary') return false
  // Earlier middleware has chosen the page, by something that nobody has named.
  if (base.hasLanguage || isRewritten(context)) return false
  // One visitor's `X-Forwarded-Host` must not choose the page that everybody gets.
  return rule.headers.every((name) => {
    const value = context.header(name)
    if (value === undefined || announced.includes(name) || KNOWN_TO_CDN.test(name)) return true
    return name === 'x-forwarded-host' && value === context.header('host')
  })
}

/** Whether the CDN follows the response's `Vary`. None is trusted with a credential. */
export function followsVary(context: CacheContext, isFollowed: boolean): boolean {
  return fieldNames(context.head.getHeader('vary')).every(
    (name) =>
      name === 'accept-encoding' ||
      (isFollowed && name !== '*' && !isSecretHeader(context, name) && !isNamedLikeSecret(name)),
  )
}

/** Whether this response, apart from its page, could go to any visitor. */
export function isForEveryone(context: CacheContext): boolean {
  const { head, policy } = context
  if (context.credential || context.hasUser() || context.method === 'POST') return false
  if (policy.noStore || policy.validators.length > 0) return false
  return !head.hasHeader('set-cookie') && noncesOf(head).length === 0
}

/** Milliseconds from `bornAt` for which the per-response calls let the CDN keep the page. */
export function limitOfCalls(
  directives: Directives | undefined,
  bornAt: number,
): number | undefined {
  if (!directives) return undefined
  const { cacheability = 'public', noStore, faulty, placeholders, validations } = directives
  if (cacheability !== 'public' || noStore || faulty) return 0
  if (placeholders.size + validations.length > 0) return 0
  return least(directedLifetime(directives, bornAt), untilCeiling(directives, bornAt))
}

/**
 * Milliseconds for which one of the app's own headers lets the CDN keep the page. `max-age` counts
 * only in a header that `isTargeted` at CDNs, since in `Cache-Control` it is the browsers'.
 */
export function limitOfHeader(value: string | undefined, isTargeted: boolean): number | undefined {
  if (value === undefined) return undefined
  const directives = parseCacheControl(value)
  if (['private', 'no-store', 'no-cache'].some((name) => directives.has(name))) return 0
  const limit = directives.get('s-maxage') ?? (isTargeted ? directives.get('max-age') : undefined)
  if (limit === undefined) return undefined
  return /^\d+$/.test(String(limit)) ? Number(limit) * 1000 : 0
}

/**
 * Milliseconds from the render until the CDN must ask again. The CDN takes `Age` off, so a page that
 * outlives one `cdnDuration` on the server is given the next.
 */
export function cdnLifetime(cdnDuration: number, age: number, limit: number | undefined): number {
  if (cdnDuration < 1000) return 0
  return least((Math.floor(age / cdnDuration) + 1) * cdnDuration, limit) as number
}
