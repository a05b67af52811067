import { unescape as percentDecode } from 'node:querystring'
import { matchesAny } from '../../options/wildcards.js'
import { keysEveryParam, type ParamRule } from '../../policy/vary-rule.js'

/**
 * `qs` and `querystring` stop reading at this many parameters. Past it, the key could name an `id`
 * that the handler never saw.
 */
const MAX_PARAMS = 1000

export function splitUrl(url: string): [path: string, search: string] {
  const mark = url.indexOf('?')
  return mark < 0 ? [url, ''] : [url.slice(0, mark), url.slice(mark + 1)]
}

/** Whether every parser finds the same path and parameters in a request target. */
export function isPlainUrl(url: string): boolean {
  if (url[0] !== '/' || url.includes('#')) return false
  return url.length < MAX_PARAMS || url.split('&').length <= MAX_PARAMS
}

/**
 * The part of a query that `rule` keys, in a fixed order. Pairs stay as they were sent, since
 * decoding would merge some that an app can tell apart, and pairs of one name keep their order.
 */
export function keyedQuery(search: string, rule: ParamRule): string {
  if (search === '' || (keysEveryParam(rule) && !search.includes('&'))) return search
  const kept: { pair: string; root: string }[] = []
  for (const pair of search.split('&')) {
    const equals = pair.indexOf('=')
    const name = decode(equals < 0 ? pair : pair.slice(0, equals))
    if (pair !== '' && isKeyed(name, rule)) kept.push({ pair, root: rootOf(name) })
  }
  kept.sort((a, b) => (a.root < b.root ? -1 : a.root > b.root ? 1 : 0))
  return kept.map(({ pair }) => pair).join('&')
}

/** The pairs of a query as they were sent, parted by whether `rule` keys them. */
export function splitQuery(
  search: string,
  rule: ParamRule,
): { keyed: string[]; unkeyed: string[] } {
  const [keyed, unkeyed]: [string[], string[]] = [[], []]
  for (const pair of search.split('&')) {
    if (pair !== '')
      (isKeyed(decode(pair.split('=', 1)[0] as string), rule) ? keyed : unkeyed).push(pair)
  }
  return { keyed, unkeyed }
}

export function isKeyed(name: string, rule: ParamRule): boolean {
  if (rule.allParams && !matchesAny(rule.ignoreParams, name)) return true
  const root = rootOf(name)
  return rule.params.some((param) => rootOf(param) === root)
}

/** A copy of `query` that adds to `names` the parameters which it is asked for. */
export function notingQuery(query: URLSearchParams, names: string[]): URLSearchParams {
  const copy = new URLSearchParams(query)
  for (const method of ['get', 'getAll'] as const) {
    const original: (name: string) => unknown = copy[method]
    const value = (name: string): unknown => {
      names.push(name)
      return original.call(copy, name)
    }
    Object.defineProperty(copy, method, { value })
  }
  return copy
}

/** The same text for every spelling of a query, which is what invalidation wants. */
export function decodedQuery(search: string): string {
  if (!/[%+]/.test(search)) return search
  return search.split('&').map(decode).join('&')
}

/** `id` for each name that some parser reads as `id`: `id[]`, `id[x]`, `[id]`, `id.x`, `ID`. */
function rootOf(name: string): string {
  return (/^[\s?[.]*([^[\].]*)/.exec(name)?.[1] ?? '').toLowerCase()
}

function decode(text: string): string {
  return /[%+]/.test(text) ? percentDecode(text.replaceAll('+', ' ')) : text
}

/** A rewrite may have gone by something that no cache in front of the app sees. A mount only adds a slash. */
export function isRewritten({ url, routedUrl }: { url: string; routedUrl: string }): boolean {
  const [path, search] = splitUrl(url)
  const [routed, routedSearch] = splitUrl(routedUrl)
  return search !== routedSearch || (routed !== path && routed !== `${path}/`)
}
