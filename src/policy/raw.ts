const RAW: unique symbol = Symbol.for('http-output-cache.raw')

/** HTML that a substitution vouches for. */
export interface Raw {
  readonly [RAW]: string
}

/** Marks a substitution's result as HTML, to be written without escaping. */
export function raw(html: string): Raw {
  return { [RAW]: String(html) }
}

export function rawText(value: unknown): string | undefined {
  return (value as Partial<Raw> | undefined)?.[RAW]
}
