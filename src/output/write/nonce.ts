import { fieldText } from '../../http/fields.js'
import type { ResponseHead } from '../exchange.js'
import type { Placeholders } from '../substitution/placeholders.js'

const POLICIES = ['content-security-policy', 'content-security-policy-report-only']

/** The nonces in a response's Content Security Policy, other than substitutions. */
export function noncesOf(head: ResponseHead, placeholders?: Placeholders): string[] {
  const nonces = head.nonce ? [head.nonce] : []
  for (const name of POLICIES) {
    const policy = fieldText(head.getHeader(name))
    if (policy === undefined || !/'nonce-/i.test(policy)) continue
    for (const match of policy.matchAll(/'nonce-([^']+)'/gi)) nonces.push(match[1] as string)
  }
  return placeholders ? nonces.filter((nonce) => !placeholders.gives(nonce)) : nonces
}

export function holdsNonce(text: Buffer | string, nonces: readonly string[]): boolean {
  // Template engines and JSON escape `+`, `/` and `=`, so look for the longest run without them.
  return nonces.some((nonce) =>
    text.includes(nonce.split(/[^\w-]/).reduce((a, b) => (b.length > a.length ? b : a))),
  )
}
