/** What to change in a route's options, by what its inputs have cost. */

import { isForwarding } from '../../http/request-headers.js'
import type { Policy } from '../../policy/policy.js'
import { trackingParams } from '../../policy/tracking.js'
import { looksSecret } from '../secrets.js'
import type { Why } from './inputs.js'
import { codeList, isPasteable, listOption, type Suggestion } from './paste.js'
import { type InputRecord, isTracking } from './variants.js'

/** Equal pages that it takes to suggest that an input does not matter. */
const MIN_SAME = 3
/** From this many values on, a header is worth grouping. */
const MANY_VALUES = 10
const BY_DEVICE =
  "varyByCustom: (request) => (/Mobi/.test(request.header('user-agent') ?? '') ? 'phone' : 'desktop')"

export function keyAdvice(inputs: readonly InputRecord[], policy: Policy): Suggestion[] {
  const open = inputs.filter(({ name }) => isPasteable(name))
  return [...paramAdvice(open, policy), ...headerAdvice(open, policy)]
}

function paramAdvice(inputs: readonly InputRecord[], policy: Policy): Suggestion[] {
  // `ignoreParams` counts only under `varyByParam: '*'`.
  const params = inputs.filter((each) => policy.vary.allParams && isOnlyBy(each, 'query'))
  const option = (names: readonly string[]): string =>
    listOption('ignoreParams', names, ['trackingParams', trackingParams])
  const tracking = params.filter(isTracking)
  const idle = params.filter((each) => !isTracking(each) && seemsIdle(each))
  const ignored = [...policy.vary.ignoreParams, ...(tracking.length > 0 ? trackingParams : [])]
  const suggestions: Suggestion[] = []
  if (tracking.length > 0) {
    // Without a duration, the cache does not look for an echo.
    const isSafe = policy.duration !== undefined && !tracking.some((each) => each.changesPage)
    suggestions.push({
      trust: isSafe ? 'safe' : 'check',
      text: `Campaign links make pages of their own, by ${listOf(tracking)}. ${isSafe ? 'Leave such parameters out of the key.' : 'Leave such parameters out of the key, unless they choose what the page shows.'}`,
      paste: option(ignored),
    })
  }
  if (idle.length > 0) {
    suggestions.push({
      trust: 'check',
      text: `The page has been the same whatever the value of ${listOf(idle)}. If that always holds:`,
      paste: option([...ignored, ...namesOf(idle)]),
    })
  }
  return suggestions
}

function headerAdvice(inputs: readonly InputRecord[], policy: Policy): Suggestion[] {
  // Links are built from a forwarding header, and access is granted by `Origin`.
  const headers = inputs.filter(
    (each) =>
      each.kind === 'header' &&
      isOnlyBy(each, 'read') &&
      !looksSecret(each.name) &&
      !isForwarding(each.name) &&
      each.name !== 'origin',
  )
  const idle = headers.filter(seemsIdle)
  const suggestions = headers
    .filter((each) => each.changesPage && each.values.size >= MANY_VALUES)
    .map(({ name }): Suggestion => {
      // A pasted option would take the place of the one that the route has.
      const isFree = !policy.varyFunction && policy.vary.custom.length === 0
      const isDevice = name === 'user-agent' && isFree
      return {
        trust: 'check',
        text: `Each value of \`${name}\` makes a page. Let \`varyByCustom\` return just what the handler takes from it${isDevice ? ', as here for phones:' : '.'}`,
        paste: isDevice ? BY_DEVICE : undefined,
      }
    })
  if (idle.length > 0) {
    suggestions.unshift({
      trust: 'check',
      text: `The render reads ${listOf(idle)}, but the page has been the same whatever the value. If that always holds:`,
      paste: listOption('ignoreHeaders', [...policy.ignoreHeaders, ...namesOf(idle)]),
    })
  }
  return suggestions
}

/** A few equal pages among many, such as searches that found nothing, do not count. */
function seemsIdle({ name, same, pages, changesPage }: InputRecord): boolean {
  return !changesPage && same >= MIN_SAME && same * 2 >= pages && !looksSecret(name)
}

function isOnlyBy({ why }: InputRecord, reason: Why): boolean {
  return why.size === 1 && why.has(reason)
}

function namesOf(inputs: readonly InputRecord[]): string[] {
  return inputs.map(({ name }) => name)
}

function listOf(inputs: readonly InputRecord[]): string {
  return codeList(namesOf(inputs))
}
