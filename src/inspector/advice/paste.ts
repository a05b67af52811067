/** A way to more hits. Text between backticks is code. */
export interface Suggestion {
  /** `safe` rests on what is known of a name; `check` on the traffic so far, or on a guess. */
  readonly trust: 'safe' | 'check'
  readonly text: string
  /** An option, with all that it holds now. */
  readonly paste?: string | undefined
}

/** Clients choose names. With a `*`, a comma or a quote, one would mean more than itself. */
export function isPasteable(name: string): boolean {
  return /^[\w$.-]{1,63}$/.test(name)
}

/** `option: [...]`. An exported list that is there in full goes by its name. */
export function listOption(
  option: string,
  names: readonly string[],
  [exported, members]: readonly [name: string, members: readonly string[]] = ['', []],
): string {
  const isSpread = members.length > 0 && members.every((name) => names.includes(name))
  const rest = [...new Set(names)].filter((name) => !(isSpread && members.includes(name)))
  if (isSpread && rest.length === 0) return `${option}: ${exported}`
  const quoted = rest.map((name) => `'${name.replace(/['\\]/g, '\\$&')}'`)
  return `${option}: [${[...(isSpread ? [`...${exported}`] : []), ...quoted].join(', ')}]`
}

export function codeList(names: readonly string[]): string {
  return names.map((name) => `\`${name}\``).join(', ')
}
