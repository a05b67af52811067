import type { Dependency } from '../../dependencies/options.js'
import { invalid, text } from '../../options/check.js'
import { checkOf, defaultsOf } from '../../options/table.js'
import type { Callbacks, VaryFunction } from '../../policy/callbacks.js'
import { checkVaryPairs } from '../../policy/conflicts.js'
import { FRAGMENT } from '../../policy/table.js'
import { type VaryRule, varyRuleOf } from '../../policy/vary-rule.js'
import type { Priority } from '../../store/store.js'
import { userTag } from '../../store/tags.js'
import { dataText } from '../key/text.js'

export type { FragmentOptions } from '../../policy/options.js'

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
  const check = checkOf(FRAGMENT, callbacks)
  const defaults = defaultsOf(FRAGMENT, callbacks)
  return (name, options) => {
    const given = check(options, '')
    checkVaryPairs(given, '')
    const stated = given.varyByParam ?? (given.ignoreParams ? '*' : [])
    const statedRule = varyRuleOf({ ...given, varyByParam: stated })
    const hasControl = given.varyByControl !== undefined
    return {
      name: text(name, 'name'),
      duration: given.duration ?? invalid('duration', undefined, 'a duration'),
      shared: given.shared ?? defaults.shared,
      control: hasControl ? dataText(given.varyByControl) : '',
      varyByHost: given.varyByHost ?? defaults.varyByHost,
      varyFunction: typeof given.varyByCustom === 'function' ? given.varyByCustom : undefined,
      // A fragment that names no inputs and belongs to one path may read anything in the query.
      rule: given.shared || hasControl ? statedRule : varyRuleOf(given),
      statedRule,
      tags: (given.tags ?? defaults.tags).map(userTag),
      dependencies: [...(given.dependsOn ?? []), ...(given.sqlDependency ?? [])],
      priority: given.priority ?? defaults.priority,
    }
  }
}
