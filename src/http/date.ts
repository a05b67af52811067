const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ')

const WEEKDAY = '(?:mon|tue|wed|thu|fri|sat|sun)'
const LONG_WEEKDAY = '(?:mon|tues|wednes|thurs|fri|satur|sun)day'
const MONTH = `(?<month>${MONTHS.join('|')})`
// Second 60 is a leap second.
const TIME = '(?<hour>[01]\\d|2[0-3]):(?<minute>[0-5]\\d):(?<second>[0-5]\\d|60)'

// IMF-fixdate, RFC 850 and asctime. A cache ignores their letter case (RFC 9111 §4.2).
const FORMATS = [
  `${WEEKDAY}, (?<day>\\d\\d) ${MONTH} (?<year>\\d{4}) ${TIME} GMT`,
  `${LONG_WEEKDAY}, (?<day>\\d\\d)-${MONTH}-(?<year>\\d\\d) ${TIME} GMT`,
  `${WEEKDAY} ${MONTH} (?<day>[ \\d]\\d) ${TIME} (?<year>\\d{4})`,
].map((format) => new RegExp(`^[ \\t]*${format}[ \\t]*$`, 'i'))

type DateParts = Record<'year' | 'month' | 'day' | 'hour' | 'minute' | 'second', string>

/**
 * An HTTP date (RFC 9110 §5.6.7) in milliseconds since the epoch. `Date.parse` will not do: it
 * reads `0` as the year 2000 and asctime as local time. `now` places a two-digit year.
 */
export function parseHttpDate(text: string | undefined, now?: number): number | undefined {
  if (text === undefined) return undefined
  for (const format of FORMATS) {
    const parts = format.exec(text)?.groups
    if (parts) return toTime(parts as DateParts, now ?? Date.now())
  }
  return undefined
}

function toTime(parts: DateParts, now: number): number | undefined {
  const year = parts.year.length === 2 ? fullYear(Number(parts.year), now) : Number(parts.year)
  const date = new Date(0)
  date.setUTCFullYear(year, MONTHS.indexOf(parts.month.toLowerCase()), Number(parts.day))
  // A day that the month does not have rolls over into another.
  if (date.getUTCDate() !== Number(parts.day)) return undefined
  return date.setUTCHours(Number(parts.hour), Number(parts.minute), Number(parts.second))
}

/** The latest year with these last digits that is at most 50 years ahead. */
function fullYear(lastDigits: number, now: number): number {
  const latest = new Date(now).getUTCFullYear() + 50
  return latest - ((latest - lastDigits) % 100)
}

/** Pages that were stored within this many seconds of each other never share a place in the memo. */
const MEMO_SECONDS = 1024
const memo: ({ second: number; text: string } | undefined)[] = Array(MEMO_SECONDS)

/** RFC 9110 §5.6.7. Formatting costs a microsecond, and each hit of a page asks for the same date. */
export function formatHttpDate(time: number): string {
  const second = Math.floor(time / 1000)
  const place = second & (MEMO_SECONDS - 1)
  const known = memo[place]
  if (known?.second === second) return known.text
  const text = new Date(time).toUTCString()
  memo[place] = { second, text }
  return text
}
