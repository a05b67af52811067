export type FieldValue = string | number | readonly string[]

/** Header fields under their lower-case names. */
export type MutableFields = Record<string, FieldValue | undefined>
export type Fields = Readonly<MutableFields>

/** A field's lines as one value (RFC 9110 §5.3). */
export function fieldText(value: FieldValue | undefined): string | undefined {
  if (typeof value === 'string' || value === undefined) return value
  return typeof value === 'number' ? String(value) : value.join(', ')
}

/** The members of a field that lists names, such as `Vary` or `Connection`, in lower case. */
export function fieldNames(value: FieldValue | undefined): string[] {
  return fieldMembers(value).map((name) => name.toLowerCase())
}

// An app sends a handful of different lists, and every hit asks.
const MEMO_ENTRIES = 64
const MEMO_KEY_LENGTH = 128
const memo = new Map<string, readonly string[]>()

export function fieldMembers(value: FieldValue | undefined): string[] {
  const text = fieldText(value)
  if (text === undefined) return []
  const known = memo.get(text)
  if (known) return known.slice()
  const members = text
    .split(',')
    .map((member) => member.trim())
    .filter(Boolean)
  if (memo.size >= MEMO_ENTRIES) memo.clear()
  if (text.length <= MEMO_KEY_LENGTH) memo.set(text, members.slice())
  return members
}

/** A list of names with `names` added, each once. `*` stands alone (RFC 9110 §12.5.5). */
export function withNames(value: FieldValue | undefined, names: readonly string[]): string {
  if (value === undefined && names.length === 1) return names[0] as string
  const members = fieldMembers(value)
  for (const name of names) {
    const lower = name.toLowerCase()
    if (!members.some((member) => member.toLowerCase() === lower)) members.push(name)
  }
  return members.includes('*') ? '*' : members.join(', ')
}

/** `accept-language` as `Accept-Language`. */
export function titleCase(name: string): string {
  return name.replace(/(^|-)[a-z]/g, (start) => start.toUpperCase())
}

/** Fields that describe one connection and are never stored (RFC 9111 §3.1). */
export const HOP_BY_HOP: ReadonlySet<string> = new Set([
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  'http2-settings',
])

const PER_REQUEST =
  /(^|-)(req(uest)?-?id|correlation(id)?|trace(id|parent|state|response)?|span(id)?|b3|rate-?limit|quota|timing(?!-allow)|response-?time|runtime|nonce|[cx]srf(token)?)(-|$)/

/** Whether a lower-case name says that its header is about one request, such as an id or a counter. */
export function isPerRequest(name: string): boolean {
  return PER_REQUEST.test(name)
}

export function isAscii(text: string): boolean {
  return !/[^\0-~]/.test(text)
}
