const RAW: unique symbol = Symbol.for('http-output-cache.raw')

/** HTML that a substitution vouches for. */
export interface Raw {
  /** The HTML. */
  readonly [RAW]: string
}

/**
 * Marks a substitution's result as HTML, to be written without escaping. Do not pass it a user's
 * text.
 *
 * @example
 * createOutputCache({
 *   substitutions: { account: (request) => raw(request.cookie('sid') ? '<b>Account</b>' : '') },
 * })
 */
export function raw(html: string): Raw {
  return { [RAW]: String(html) }
}

export function rawText(value: unknown): string | undefined {
  return (value as Partial<Raw> | undefined)?.[RAW]
}
