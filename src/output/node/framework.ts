/** What the core asks of a framework about its request object. Adapters answer; the core decides. */
export interface Framework<Native> {
  /** It is not known whether the app trusts `X-Forwarded-*`, so those headers are part of the key. */
  readonly isBlindToProxies?: boolean
  /** `http` or `https`, by the framework's trust in proxies. */
  scheme(native: Native): string
  /** Host and port, by the framework's trust in proxies. */
  host(native: Native): string
  /** Path and query as the client sent them. */
  originalUrl(native: Native): string
  /** Path and query as the routes will see them, after any rewrite. */
  routedUrl(native: Native): string
  /** Whatever says that somebody is signed in. */
  user(native: Native): unknown
  parsedBody(native: Native): unknown
  /** Makes sure that the cache hears of the handler's failure. False where it cannot. */
  watchErrors?(native: Native): boolean
  /** The pattern of the route that the request has reached. */
  route(native: Native): string | undefined
}
