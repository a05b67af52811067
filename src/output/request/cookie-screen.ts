import { type Cookie, parseCookies } from '../../http/cookies.js'

/**
 * A pattern that every `Cookie` header with a credential in it matches. Most headers do not, and
 * need not be parsed.
 */
export function cookieScreen(
  ignoreCookies: readonly string[],
  credentialCookies: readonly string[] | undefined,
): RegExp {
  if (credentialCookies) {
    const longest = (a: string, b: string): string => (b.length > a.length ? b : a)
    return new RegExp(
      anyOf(credentialCookies.map((name) => literal(name.split('*').reduce(longest)))),
    )
  }
  // A name that is left out here is parsed. Several stars would backtrack.
  const simple = ignoreCookies.filter((name) => /^[\w.-]+\*?$/.test(name))
  const ignored = simple.map((name) => name.split('*').map(literal).join('[^=;]*'))
  return new RegExp(`(?:^|;)(?! ?(?:${anyOf(ignored)})=)`)
}

/** The cookies from the first that `screen` cannot clear. None before it is a credential. */
export function suspectCookies(screen: RegExp, header: string): Cookie[] | undefined {
  const at = header.search(screen)
  return at < 0 ? undefined : parseCookies(header.slice(header.lastIndexOf(';', at) + 1))
}

function anyOf(patterns: readonly string[]): string {
  return patterns.length > 0 ? patterns.join('|') : '(?!)'
}

function literal(text: string): string {
  return text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')
}
