/** The value of a command-line option that counts something. */
export function count(option: string, text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${option} takes a whole number above 0: ${text}`)
  return Number(text)
}
