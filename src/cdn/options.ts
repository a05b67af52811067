// The checks of the providers' options. None shows the value that it refuses, which may be a token.
import { type Check, type Checked, invalidSecret, object } from '../options/check.js'

export function providerOptions<Shape extends Record<string, Check<unknown>>>(
  provider: string,
  shape: Shape,
  given: unknown,
): Checked<Shape> {
  if (typeof given !== 'object' || given === null || Array.isArray(given))
    invalidSecret(provider, `an object with ${Object.keys(shape).join(', ')}`)
  return object(shape)(given, provider)
}

export const identifier: Check<string> = (value, option) =>
  typeof value === 'string' && /^[\w-]+$/.test(value)
    ? value
    : invalidSecret(option, 'an id of letters, digits, "-" and "_"')

/** Trimmed, since a token that was read from a file often ends in a line break. */
export const secret: Check<string> = (value, option) =>
  typeof value === 'string' && /^[!-~]+$/.test(value.trim())
    ? value.trim()
    : invalidSecret(option, 'an API token')

/** Returns the URL without a trailing slash. */
export const address: Check<string> = (value, option) => {
  const url = URL.canParse(String(value)) ? new URL(String(value)) : undefined
  return url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname
    ? url.href.replace(/\/+$/, '')
    : invalidSecret(option, 'an http or https URL without a password or a query')
}
