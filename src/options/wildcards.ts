type Matcher = (name: string) => boolean

/** Lists come from options, and are asked about on every request. */
const matchers = new WeakMap<readonly string[], Matcher>()

/** Whether `name` is one of `patterns`, in which `*` stands for any run of characters. */
export function matchesAny(patterns: readonly string[], name: string): boolean {
  if (patterns.length === 0) return false
  const matcher = matchers.get(patterns) ?? compile(patterns)
  return matcher(name)
}

function compile(patterns: readonly string[]): Matcher {
  const exact = new Set(patterns)
  const wild = patterns.filter((each) => each.includes('*')).map((each) => each.split('*'))
  const matcher: Matcher = (name) => exact.has(name) || wild.some((parts) => matches(parts, name))
  matchers.set(patterns, matcher)
  return matcher
}

// Not a regular expression: names come from clients, and several stars would backtrack.
function matches(parts: readonly string[], name: string): boolean {
  const [first, last] = [parts[0] as string, parts.at(-1) as string]
  if (!name.startsWith(first)) return false
  let position = first.length
  for (const part of parts.slice(1, -1)) {
    position = name.indexOf(part, position)
    if (position < 0) return false
    position += part.length
  }
  return name.length - position >= last.length && name.endsWith(last)
}
