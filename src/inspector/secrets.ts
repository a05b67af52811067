import { unescape as percentDecode } from 'node:querystring'
import { splitUrl } from '../output/key/query.js'

/** The cache keeps the credentials that it knows out of an entry. These only look like one. */
const SECRET_NAME =
  /token|secret|passw|credential|signature|session|jwt|api.?key|authoriz|(^|[^a-z])(auth|key|sig|sid|pwd|pass|code|otp)($|[^a-z])/i
const HIDDEN = '(hidden)'

export function withoutSecretParams(url: string): string {
  const [resource, search] = splitUrl(url)
  if (search === '') return url
  const pairs = search.split('&').map((pair) => {
    const name = pair.split('=', 1)[0] as string
    return name !== pair && SECRET_NAME.test(percentDecode(name)) ? `${name}=${HIDDEN}` : pair
  })
  return `${resource}?${pairs.join('&')}`
}

/** A value may hold the `; ` that parts a variant, so all that follows a secret one goes too. */
export function withoutSecretHeaders(variant: string): string {
  for (const { 0: label, 1: name = '', index } of variant.matchAll(/(?:^|; )([^\s:;]+): /g)) {
    if (SECRET_NAME.test(name)) return variant.slice(0, index) + label + HIDDEN
  }
  return variant
}
