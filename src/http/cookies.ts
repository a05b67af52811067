export type Cookie = readonly [name: string, value: string]

/**
 * The pairs of a `Cookie` header (RFC 6265 §4.2), undecoded and in order. Cookie libraries drop
 * repeated and nameless cookies; the app may still read those, so the cache has to see them.
 */
export function parseCookies(header: string | undefined): Cookie[] {
  const cookies: Cookie[] = []
  for (const pair of header?.split(';') ?? []) {
    const equals = pair.indexOf('=')
    const name = equals < 0 ? '' : trimBlanks(pair.slice(0, equals))
    const value = trimBlanks(pair.slice(equals + 1))
    if (name !== '' || value !== '') cookies.push([name, value])
  }
  return cookies
}

// `trim` also takes U+00A0, which would make two different names one.
function trimBlanks(text: string): string {
  let start = 0
  let end = text.length
  while (text[start] === ' ' || text[start] === '\t') start++
  while (end > start && (text[end - 1] === ' ' || text[end - 1] === '\t')) end--
  return text.slice(start, end)
}

/** A `Cookie` header without the cookies of these names, or `undefined` where none is left. */
export function withoutCookies(header: string, names: readonly string[]): string | undefined {
  if (names.length === 0) return header
  const kept = header.split(';').filter((pair) => !names.includes(parseCookies(pair)[0]?.[0] ?? ''))
  return trimBlanks(kept.join(';')) || undefined
}
