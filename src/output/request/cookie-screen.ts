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

function anyOf(patterns: readonly string[]): string {
  return patterns.length > 0 ? patterns.join('|') : '(?!)'
}

function literal(text: string): string {
  return text.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&')
}
