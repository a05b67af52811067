import {
  type Dependency,
  type DependsOn,
  dependsOnCheck,
  sqlCheck,
} from '../../dependencies/options.js'
import {
  boolean,
  type Duration,
  duration,
  invalid,
  type List,
  list,
  object,
  oneOf,
  text,
} from '../../options/check.js'
import type { VaryFunction } from '../../policy/callbacks.js'
import { checkVaryPairs } from '../../policy/conflicts.js'
import {
  type Callbacks,
  type VaryOptions,
  type VaryValues,
  varyChecks,
} from '../../policy/options.js'
import { type VaryRule, varyRuleOf } from '../../policy/vary-rule.js'
import { PRIORITIES, type Priority } from '../../store/store.js'
import { userTag } from '../../store/tags.js'
import { dataText } from '../key/text.js'

export interface FragmentOptions extends VaryOptions {
  duration: Duration
  /** The fragment's own inputs, as plain data. Each different value is rendered once. */
  varyByControl?: Record<string, unknown>
  /** One copy for every path. Default: `false`. */
  shared?: boolean
  tags?: List
  dependsOn?: DependsOn
  sqlDependency?: List
  priority?: Priority
}

export interface FragmentPolicy {
  readonly name: string
  readonly duration: number
  readonly shared: boolean
  readonly control: string
  readonly varyByHost: boolean
  readonly varyFunction: VaryFunction<unknown> | undefined
  /** What its key goes by. */
  readonly rule: VaryRule
  /** The part of that rule which the options spell out, and which passes up to the page. */
  readonly statedRule: VaryRule
  readonly tags: readonly string[]
  readonly dependencies: readonly Dependency[]
  readonly priority: Priority
}

export type FragmentCheck = (name: unknown, options: unknown) => FragmentPolicy

export function fragmentCheck(callbacks: Callbacks): FragmentCheck {
  const check = object({
    ...varyChecks(callbacks),
    duration,
    varyByControl: dataText,
    shared: boolean,
    tags: list,
    dependsOn: dependsOnCheck(callbacks),
    sqlDependency: sqlCheck(callbacks),
    priority: oneOf(PRIORITIES),
  })
  return (name, options) => {
    const given = check(options, '')
    const vary = given as VaryValues
    checkVaryPairs(vary, '')
    const stated = vary.varyByParam ?? (vary.ignoreParams ? '*' : [])
    const statedRule = varyRuleOf({ ...vary, varyByParam: stated })
    // A fragment that names no inputs and belongs to one path may read anything in the query.
    const namesInputs = given.shared || given.varyByControl !== undefined
    return {
      name: text(name, 'name'),
      duration: given.duration ?? invalid('duration', undefined, 'a duration'),
      shared: given.shared ?? false,
      control: given.varyByControl ?? '',
      varyByHost: vary.varyByHost ?? true,
      varyFunction: typeof vary.varyByCustom === 'function' ? vary.varyByCustom : undefined,
      rule: namesInputs ? statedRule : varyRuleOf(vary),
      statedRule,
      tags: (given.tags ?? []).map(userTag),
      dependencies: [...(given.dependsOn ?? []), ...(given.sqlDependency ?? [])],
      priority: given.priority ?? 'normal',
    }
  }
}
