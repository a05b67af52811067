import { fieldText } from '../../http/fields.js'
import { forwardedHost, forwardedScheme } from '../../http/forwarded.js'
import { joinRules, NO_VARY, type VaryRule } from '../../policy/vary-rule.js'
import type { BaseKey } from '../key/key.js'
import { keyedQuery } from '../key/query.js'

/** Whether the request that follows this redirect would have its key, and so be redirected for ever. */
export function redirectsToItself(base: BaseKey, further: VaryRule | undefined): boolean {
  const { context } = base
  const { head, headers, policy } = context
  const status = head.statusCode
  const location = fieldText(head.getHeader('location'))
  if (status < 300 || status > 399 || location === undefined) return false
  // After any other status a POST goes on as a GET.
  if (context.method === 'POST' && status !== 307 && status !== 308) return false
  const own = `${context.scheme}://${context.host}${context.url}`
  if (!URL.canParse(own) || !URL.canParse(location, own)) return true

  const [from, to] = [new URL(own), new URL(location, own)]
  // Behind a proxy, the origin that the client asks for may not be the one in the key.
  const isProxied = (forwardedHost(headers) ?? forwardedScheme(headers)) !== undefined
  if (policy.varyByHost && !isProxied && from.origin !== to.origin) return false
  const rule = joinRules(base.rule, further ?? NO_VARY)
  const queryOf = ({ search }: URL): string => keyedQuery(search.slice(1), rule)
  return from.pathname === to.pathname && queryOf(from) === queryOf(to)
}
