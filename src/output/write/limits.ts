import type { Cause } from '../../observe/observer.js'
import { NO_VARY, type VaryRule } from '../../policy/vary-rule.js'
import { type BaseKey, cookieValues, headerValue, paramsPart, resourceKey } from '../key/key.js'
import { hash, part } from '../key/text.js'
import type { ResponseSnapshot } from './snapshot.js'
import type { Approval } from './storability.js'

/** When each of a URL's variants leaves the store. */
interface Variants {
  readonly expiries: Map<string, number>
  /** No variant leaves before this. */
  earliest: number
  latest: number
  /** In the order of invalidations, when the count began. */
  position: number
}

const VARIANT_BYTES = 140

/** The limit that storing this response would pass, if any. */
export function limitPassed(
  base: BaseKey,
  snapshot: ResponseSnapshot,
  approval: Approval,
  tags: { readonly own: number; all(): string[] },
): Cause | undefined {
  const { context } = base
  const { limits, maxBodyBytes } = context.services.settings
  if ((snapshot.length ?? 0) > maxBodyBytes) return { reason: 'too-large' }
  if (tags.own > limits.tags) return { reason: 'tags' }

  const further = approval.rule ?? NO_VARY
  if (further.headers.length + further.cookies.length + base.rule.headers.length === 0)
    return undefined
  const valuesOf = (rule: VaryRule): string =>
    rule.headers.map((name) => part(headerValue(context, rule, name))).join('')
  const furtherValues =
    valuesOf(further) + (further.cookies.length > 0 ? cookieValues(context, further.cookies) : '')
  const names = [...further.headers, ...further.cookies].join('')
  if (base.baseKey.length + names.length + furtherValues.length > limits.keyLength)
    return { reason: 'key-length' }

  const { lifetime, initialAge, keep } = approval.terms
  const variant = hash(valuesOf(base.rule) + furtherValues)
  const expiry = snapshot.bornAt + lifetime - initialAge + keep
  const isAdmitted = admit(base, variant, tags.all, snapshot.bornAt, expiry)
  return isAdmitted ? undefined : { reason: 'variants' }
}

function admit(
  base: BaseKey,
  variant: string,
  tags: () => string[],
  now: number,
  expiry: number,
): boolean {
  const { hints, settings, layers } = base.context.services
  const key = `v${resourceKey(base.context)}${paramsPart(base, base.rule)}`
  const variants = hints.get<Variants>(key) ?? {
    expiries: new Map(),
    earliest: expiry,
    latest: expiry,
    position: layers.position,
  }
  const { expiries } = variants
  const isFull = (): boolean => !expiries.has(variant) && expiries.size >= settings.limits.variants
  if (isFull() && layers.invalidatedSince(variants.position, tags()) === 'hard') {
    expiries.clear()
    variants.position = layers.position
  }
  if (isFull() && variants.earliest <= now) {
    variants.earliest = expiry
    for (const [each, time] of expiries) {
      if (time <= now) expiries.delete(each)
      else variants.earliest = Math.min(variants.earliest, time)
    }
  }
  if (isFull()) return false

  expiries.set(variant, expiry)
  variants.earliest = Math.min(variants.earliest, expiry)
  variants.latest = Math.max(variants.latest, expiry)
  hints.set(key, variants, variants.latest - now, (expiries.size + 2) * VARIANT_BYTES)
  return true
}
