/** What kind of request header a lower-case name stands for. */

/** Conditions, ranges, codings, framing, and what the cache keys or rules on by itself. */
const OF_THE_PROTOCOL =
  /^(:.*|if-(none-)?match|if-(un)?modified-since|(if-)?range|accept-encoding|content-length|transfer-encoding|te|trailer|(proxy-)?connection|keep-alive|upgrade|http2-settings|expect|host|cookie|cache-control|pragma)$/

const REQUEST_ID =
  /(^|-)((req(uest)?|correlation|trace|span)-?id|trace(parent|state))$|^(ot-tracer-.*|grpc-trace-bin|x-instana-.*|x-dynatrace|sw8|x-varnish|x-arr-log-id|baggage|b3|x-b3-.*|x-datadog-.*|x-cloud-trace-context|x-ot-span-context|sentry-trace|newrelic|request-context|cf-ray|x-amz-cf-id|x-vercel-id|x-azure-ref|x-(request|queue)-start)$/

const CLIENT_ADDRESS =
  /(^|-)(forwarded-for|(real|client|connecti(ng|on)|user|remote|originating|socket|pseudo)-?(ip(v[46])?|addr(ess)?))$|^(x-forwarded|x-envoy-external-address|cloudfront-viewer-address)$/

const SECRET =
  /token|secret|pass(w(or)?d|phrase|code)|(^|[-_])(o?auth(n|z|orization|entication|2)?|(api|app|access|auth|private)?keys?|session(id|key)?|sid|jwt|bearer|credentials?|signature|hmac|otp|assertion|oidc)($|[-_])|apikey/

/** Whether a page that reads the header is still the same page for all its values. */
export function isIncidental(name: string): boolean {
  return OF_THE_PROTOCOL.test(name) || REQUEST_ID.test(name) || CLIENT_ADDRESS.test(name)
}

export function isClientAddress(name: string): boolean {
  return CLIENT_ADDRESS.test(name)
}

export function isForwarding(name: string): boolean {
  return name === 'forwarded' || name.startsWith('x-forwarded-')
}

export function isNamedLikeSecret(name: string): boolean {
  return SECRET.test(name)
}

/** RFC 9110 §5.1, in lower case. No request has a header of any other name. */
export function isHeaderName(name: string): boolean {
  return /^[a-z\d!#$%&'*+.^_`|~-]+$/.test(name)
}
