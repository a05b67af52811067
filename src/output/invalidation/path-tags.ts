import { unescape as percentDecode } from 'node:querystring'
import { keysEveryParam, NO_VARY, type ParamRule, paramRuleText } from '../../policy/vary-rule.js'
import { decodedQuery, keyedQuery, splitUrl } from '../key/query.js'

/** A subtree deeper than this is invalidated with its ancestor at this depth. */
const MAX_DEPTH = 8
/** Past this many distinct rules, invalidating one URL takes its whole path. */
const MAX_RULES = 256
/** In place of the host of a page that does not vary by it. */
const EVERY_HOST = '*'
const EVERY_PARAM: ParamRule = { ...NO_VARY, allParams: true }

/**
 * Turns paths into tags: `p` for a path, `s` for a subtree, `u` for one URL and `r` for one URL as
 * a `varyByParam` rule sees it. Each comes plain and, behind `h`, for one host.
 */
export class PathTags {
  private readonly rules = new Map<string, ParamRule>()

  /** Makes invalidating `/p?id=1&ref=x` reach the page that such a rule files under `id=1`. */
  learn(rule: ParamRule): void {
    if (!keysEveryParam(rule) && this.rules.size <= MAX_RULES) {
      this.rules.set(paramRuleText(rule), rule)
    }
  }

  /** The tags of a page at `url`. `host` is left out where the page does not vary by it. */
  ofPage(url: string, rule: ParamRule, host: string | undefined): string[] {
    const [rawPath, search] = splitUrl(url)
    const path = normalPath(rawPath)
    const tags = [`p${path}`, 's', urlTag(path, search, rule)]
    let end = 0
    for (let depth = 0; depth < MAX_DEPTH && end < path.length; depth++) {
      const slash = path.indexOf('/', end + 1)
      end = slash < 0 ? path.length : slash
      tags.push(`s${path.slice(0, end)}`)
    }
    if (!keysEveryParam(rule)) {
      this.learn(rule)
      tags.push(ruleTag(path, search, rule))
    }
    return tags.concat(forHost(tags, host === undefined ? EVERY_HOST : normalHost(host)))
  }

  /** The tags that `invalidatePath(target)` invalidates. */
  ofTarget(target: string, host: string | undefined): string[] {
    if (target.includes('?')) return this.ofUrl(target, host)
    if (!target.endsWith('/*')) return limitTo(host, [`p${normalPath(target)}`])
    const segments = normalPath(target.slice(0, -2)).split('/')
    return limitTo(host, [`s${segments.slice(0, MAX_DEPTH + 1).join('/')}`])
  }

  /** The tags of the pages that answer exactly this URL. */
  ofUrl(url: string, host: string | undefined): string[] {
    const [rawPath, search] = splitUrl(url)
    const path = normalPath(rawPath)
    if (this.rules.size > MAX_RULES) return limitTo(host, [`p${path}`])
    const byRule = [...this.rules.values()].map((rule) => ruleTag(path, search, rule))
    return limitTo(host, [urlTag(path, search, EVERY_PARAM), ...byRule])
  }
}

export function isPathTag(tag: string): boolean {
  return /^[psurh]/.test(tag)
}

/** The targets behind the tags of an invalidation, in their normal form. */
export function targetsOf(tags: readonly string[]): string[] {
  const targets = new Set<string>()
  for (const tag of tags) {
    const plain = tag[0] === 'h' ? tag.slice(tag.indexOf(' ') + 1) : tag
    const target = plain.slice(1)
    if (plain[0] === 's') targets.add(`${target}/*`)
    else if (plain[0] === 'p' || plain[0] === 'u')
      targets.add(target[0] === '/' ? target : `/${target}`)
  }
  return [...targets]
}

function urlTag(path: string, search: string, rule: ParamRule): string {
  return `u${path}?${decodedQuery(keyedQuery(search, rule))}`
}

function ruleTag(path: string, search: string, rule: ParamRule): string {
  return `r${paramRuleText(rule)}${urlTag(path, search, rule)}`
}

function limitTo(host: string | undefined, tags: string[]): string[] {
  return host === undefined
    ? tags
    : [...forHost(tags, normalHost(host)), ...forHost(tags, EVERY_HOST)]
}

function forHost(tags: readonly string[], host: string): string[] {
  return tags.map((tag) => `h${host} ${tag}`)
}

/** Routers take `/Shop/` for `/shop`, so invalidation must. Taking too much costs one render. */
function normalPath(path: string): string {
  // An encoded slash is no separator, so it stays encoded.
  const decoded = path.includes('%') ? percentDecode(path.replace(/%2f/gi, '%252f')) : path
  return (decoded.endsWith('/') ? decoded.slice(0, -1) : decoded).toLowerCase()
}

function normalHost(host: string): string {
  return host.replace(/^\w+:\/\/|(:\d*)?\/?$/g, '').toLowerCase()
}
