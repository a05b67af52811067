/**
 * Why a request went around the cache, or why its response was not stored. These words are the
 * `detail` of `Cache-Status`, the `reason` of events and the keys of `stats().reasons`.
 */
export type Reason =
  /** `cached(false)`, or a profile with `enabled: false`. */
  | 'disabled'
  /** The method is not in `methods`, or the request asks for a protocol upgrade. */
  | 'method'
  /** A GET with a body, or a POST whose body was not parsed. */
  | 'body'
  /** A request target that parsers disagree on: absolute, with `#`, or with too many parameters. */
  | 'url'
  /** `If-Match` or `If-Unmodified-Since`, which only the handler can answer. */
  | 'precondition'
  /** `when` returned false. */
  | 'when'
  /** A header in `credentialHeaders`, or one that the page reads and that is named like a secret. */
  | 'authorization'
  /** A cookie in `credentialCookies`, or without that, in neither `ignoreCookies` nor `varyByCookie`. */
  | 'cookie'
  /** `req.user`, `req.auth` or `ctx.state.user` is set, or under `credentialCookies` the session holds data. */
  | 'user'
  /** The location or the per-response policy keeps the page off the server. */
  | 'location'
  /** The URL is served by a `cached()` further in, which this request did not reach. */
  | 'nested'
  /** The `cached()` is made anew for each request, and has no `id`. */
  | 'route-id'
  /** A NestJS interceptor threw on the stored page, or made another header of it. */
  | 'interceptor'
  /** It would have been a hit, but for `dryRun`. */
  | 'dry-run'
  /** The response repeats a parameter or cookie that is not in its key. */
  | 'echo'
  /** `storeWhen` returned false or threw. */
  | 'store-when'
  /** A validation callback returned `ignore`. */
  | 'ignored'
  /** A HEAD is answered from a stored GET, and stores nothing itself. */
  | 'head'
  | 'status'
  /** A redirect whose target has the same key. */
  | 'redirect'
  | 'set-cookie'
  | 'private'
  | 'no-store'
  | 'no-cache'
  | 'vary-star'
  /** Neither the policy nor the response gives a lifetime. */
  | 'no-lifetime'
  | 'event-stream'
  /** The response holds a per-request CSP nonce. */
  | 'nonce'
  /** A fragment in the page varies by an inline function. */
  | 'fragment'
  /** A parent key is missing, a change source is down, or a dependency changed during the render. */
  | 'dependency'
  /** The response has trailers. */
  | 'trailer'
  /** The client left, or the body broke off. */
  | 'incomplete'
  /** The page was invalidated while it rendered. */
  | 'invalidated'
  /** Past `maxBodyBytes`. */
  | 'too-large'
  /** Past the `limits` option of the same name. */
  | 'key-length'
  | 'variants'
  | 'tags'
  | 'waiters'
  | 'capture-bytes'
  /** No layer had room. */
  | 'store-full'
  /** A store is down or too slow. */
  | 'unavailable'
  /** A callback threw; an `error` event has the cause. */
  | 'error'
