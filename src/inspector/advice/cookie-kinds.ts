import type { Cookie } from '../../http/cookies.js'
import { matchesAny } from '../../options/wildcards.js'
import { analyticsCookies } from '../../policy/tracking.js'
import { looksSecret } from '../secrets.js'

/** Those that the scripts of consent, payment, chat and marketing services set for themselves. */
const OF_SERVICES: readonly string[] = [
  ...analyticsCookies,
  ...['OptanonConsent', 'OptanonAlertBoxClosed', 'CookieConsent', 'cookieyes-consent'],
  ...['euconsent-v2', 'usprivacy', 'cookieconsent_status', '__stripe_mid', '__stripe_sid'],
  ...['hubspotutk', '__hstc', '__hssc', '__hssrc', 'intercom-id-*', 'intercom-device-id-*'],
  ...['ajs_anonymous_id', '_pin_unauth', '_rdt_uuid', '_scid', '_tt_enable_cookie', '__kla_id'],
  ...['_mkto_trk', '_ym_uid', '_ym_d', '_dd_s', 'mp_*_mixpanel', 'cf_clearance'],
]

const SESSION_NAME =
  /sess|sid$|auth|log(ged)?.?in|user|uid|account|member|customer|admin|role|remember|identity|[cx]srf|cart|basket|^__(host|secure)-/i
/** Signed, or long enough to be a random id. */
const SESSION_VALUE = /^s(:|%3A)|[\w+/=%-]{16}/i

export type CookieKind = 'app' | 'service' | 'session' | 'unknown'

/** What a cookie seems to be, where the app has not been seen to set it. */
export function kindByLooks([name, value]: Cookie): CookieKind {
  if (matchesAny(OF_SERVICES, name)) return 'service'
  const isSession = SESSION_NAME.test(name) || looksSecret(name) || SESSION_VALUE.test(value)
  return isSession ? 'session' : 'unknown'
}
