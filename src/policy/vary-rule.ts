import type { VaryValues } from './table.js'

/** Which query and form parameters are part of a key. */
export interface ParamRule {
  /** Every parameter but those in `ignoreParams`. */
  readonly allParams: boolean
  readonly ignoreParams: readonly string[]
  /** Always part of the key. */
  readonly params: readonly string[]
}

/** What a page varies by, as plain data, so that another process can apply it. */
export interface VaryRule extends ParamRule {
  readonly headers: readonly string[]
  readonly cookies: readonly string[]
  /** `'browser'`, or names in `customVary`. */
  readonly custom: readonly string[]
  /** Those of `headers` that nobody named: a render read them. It is no part of `ruleText`. */
  readonly read?: readonly string[] | undefined
}

/** Among a rule's `cookies`: the render read the `Cookie` header, and so may have read any cookie. */
export const ANY_COOKIE = '(any)'

export const NO_VARY: VaryRule = {
  allParams: false,
  ignoreParams: [],
  params: [],
  headers: [],
  cookies: [],
  custom: [],
}

export function varyRuleOf(values: VaryValues): VaryRule {
  const { varyByParam = '*', varyByCustom } = values
  const allParams = varyByParam === '*'
  return {
    allParams,
    ignoreParams: allParams ? union(values.ignoreParams) : [],
    params: allParams ? [] : union(varyByParam),
    headers: union(values.varyByHeader),
    cookies: union(values.varyByCookie),
    custom: typeof varyByCustom === 'string' ? [varyByCustom] : [],
  }
}

/** The rule that tells two requests apart wherever `a` or `b` does. */
export function joinRules(a: VaryRule, b: Partial<VaryRule>): VaryRule {
  const ignoring = [a, b].filter((rule) => rule.allParams).map((rule) => rule.ignoreParams ?? [])
  return {
    allParams: ignoring.length > 0,
    ignoreParams:
      ignoring[0]?.filter((name) => ignoring.every((each) => each.includes(name))) ?? [],
    params: union(a.params, b.params),
    headers: union(a.headers, b.headers),
    cookies: union(a.cookies, b.cookies),
    custom: union(a.custom, b.custom),
    ...((a.read?.length || b.read?.length) && { read: union(a.read, b.read) }),
  }
}

/** Equal for rules that name the same things. It is part of keys. */
export function ruleText(rule: VaryRule): string {
  return JSON.stringify([paramRuleText(rule), rule.headers, rule.cookies, rule.custom])
}

export function paramRuleText({ allParams, ignoreParams, params }: ParamRule): string {
  return JSON.stringify([allParams && ignoreParams, params])
}

export function keysEveryParam(rule: ParamRule): boolean {
  return rule.allParams && rule.ignoreParams.length === 0
}

function union(a: readonly string[] = [], b: readonly string[] = []): string[] {
  return [...new Set([...a, ...b])].sort()
}
