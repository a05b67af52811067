import type { Reason } from '../observe/reasons.js'

/** What happened and what to do about it. Text between backticks is code. */
export const REMEDIES: Readonly<Record<Reason, string>> = {
  disabled: 'Caching is off here: remove `cached(false)`, or `enabled: false` from the profile.',
  method:
    'The method is not cached, or asks for an upgrade: add POST to `methods` if it only reads.',
  body: 'The request has a body that cannot be keyed: for a POST, mount the body parser before the cache.',
  url: 'Parsers disagree on this URL: send a plain path with no `#` and at most 1,000 parameters.',
  precondition:
    'Only the handler can answer `If-Match` or `If-Unmodified-Since`: leave them off plain reads.',
  when: 'The `when` function returned false: loosen it if these requests can share a page.',
  authorization:
    "The request has a credential header: use `credentials: 'vary'` for a page per user, or `'ignore'` behind the guard if all see the same.",
  cookie:
    'A cookie counts as a credential: name your session cookies in `credentialCookies`. One that signs nobody in may go in `ignoreCookies`, or in `varyByCookie` if the page depends on it.',
  user: "A user is signed in: mount the cache after the authentication, with `credentials: 'vary'`, or `'ignore'` if all see the same.",
  location:
    "The page is kept off the server: use the `location` `'any'`, `'server'` or `'serverAndClient'`, and check the handler's `outputCache` calls.",
  nested:
    'The request did not reach the inner `cached()` that owns this URL: look at the middleware between the two.',
  'route-id': 'This `cached()` is made anew for each request: make it once, or give it an `id`.',
  interceptor:
    'An interceptor threw on the stored page, or made another header of it: move that step into the handler.',
  'dry-run': 'It would have been a hit: remove `dryRun` once no page mismatches.',
  echo: 'The page repeats a parameter or cookie that is not in its key, so a copy without it is stored: put it in the key if the page needs it.',
  'store-when':
    'The `storeWhen` function refused the response: loosen it if such pages can be shared.',
  redirect:
    'The redirect leads to a URL with the same key, so a stored one would loop: redirect before the cache.',
  ignored:
    "A validation callback returned `'ignore'`: return `'valid'` where the stored page will do.",
  head: 'A HEAD stores nothing: request the page with GET once, and HEAD is answered from that.',
  status:
    'The status is not stored, or the handler threw: add the status to `statuses` if it is worth keeping.',
  'set-cookie':
    'The response sets a cookie: set it on another route, or start sessions lazily with `saveUninitialized: false`.',
  private:
    'The app sent `Cache-Control: private`: remove that if the page is the same for everyone.',
  'no-store':
    'The app sent `Cache-Control: no-store`: remove that, and use the `noStore` option if it is meant for browsers only.',
  'no-cache':
    "The app sent `Cache-Control: no-cache`: remove that, and use `location: 'server'` to make browsers ask each time.",
  'vary-star': 'The app sent `Vary: *`: name the headers that the page depends on instead.',
  'no-lifetime': 'Nothing says how long the page is fresh: give a `duration`, or send `max-age`.',
  'event-stream': 'An event stream has no end to store: opt the route out with `cached(false)`.',
  nonce:
    'The page holds a per-request CSP nonce: write it with `outputCache.substitute`, or use hashes in the policy.',
  fragment: 'A fragment varies by an inline function: give that function a name in `customVary`.',
  dependency:
    'A dependency was missing, down or changed during the render: check the parent keys and the change sources.',
  trailer: 'The response has trailers: send them as headers instead.',
  incomplete:
    'The client left or the body broke off: if that is frequent, look for timeouts and failing streams.',
  invalidated:
    'The page was invalidated while it rendered: if that is frequent, give it narrower tags.',
  'too-large':
    'The body is too large: raise `maxBodyBytes`, or opt the route out with `cached(false)`.',
  'key-length': 'The key is too long: vary by less, or raise `limits.keyLength`.',
  variants:
    'This URL has too many variants: group header values with `varyByCustom`, or raise `limits.variants`.',
  tags: 'The page has too many tags and dependencies: use broader ones, or raise `limits.tags`.',
  waiters:
    'Too many requests waited for one render: use `staleWhileRevalidate`, or raise `limits.waiters`.',
  'capture-bytes': 'Too many bodies were being captured at once: raise `limits.captureBytes`.',
  'store-full': "No layer had room: raise the store's `maxBytes`, or the page's `priority`.",
  unavailable: 'A store is down or too slow: check its connection and its `timeout`.',
  error: "A callback threw: listen to the cache's `error` event for the cause.",
}
