import { unescape as percentDecode } from 'node:querystring'
import { isNamedLikeSecret } from '../http/request-headers.js'
import { splitUrl } from '../output/key/query.js'

/** The cache keeps the credentials that it knows out of an entry. These only look like one. */
const SECRET_NAME =
  /token|secret|passw|credential|signature|session|jwt|api.?key|authoriz|(^|[^a-z])(auth|key|sig|sid|pwd|pass|code|otp)($|[^a-z])/i
export const HIDDEN = '(hidden)'

export function looksSecret(name: string): boolean {
  return SECRET_NAME.test(name) || isNamedLikeSecret(name.toLowerCase())
}

export function withoutSecretParams(url: string): string {
  const [resource, search] = splitUrl(url)
  if (search === '') return url
  const pairs = search.split('&').map((pair) => {
    const name = pair.split('=', 1)[0] as string
    return name !== pair && looksSecret(percentDecode(name)) ? `${name}=${HIDDEN}` : pair
  })
  return `${resource}?${pairs.join('&')}`
}

/** A value may hold the `; ` that parts a variant, so all that follows a secret one goes too. */
export function withoutSecretHeaders(variant: string): string {
  for (const { 0: label, 1: name = '', index } of variant.matchAll(/(?:^|; )([^\s:;]+): /g)) {
    if (looksSecret(name)) return variant.slice(0, index) + label + HIDDEN
  }
  return variant
}
