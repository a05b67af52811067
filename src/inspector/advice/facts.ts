import type { RouteLabels } from '../../observe/route-table.js'
import type { Advisor, RouteRecord } from './advisor.js'
import type { CookieFacts } from './cookies.js'
import type { Why } from './inputs.js'
import { keyAdvice } from './key-advice.js'
import type { Sample } from './mismatches.js'
import type { Suggestion } from './paste.js'
import type { Counted } from './tally.js'
import type { InputRecord } from './variants.js'

/** Of one route. */
const MAX_COOKIES = 8

export interface InputFact extends Omit<InputRecord, 'why' | 'values'> {
  readonly why: readonly Why[]
  /** Its values among the stored pages. To be absent is one of them. */
  readonly variants: number
}

export interface DryRunFacts {
  readonly requests: number
  readonly hits: number
  readonly mismatches: number
  /** Each name starts with its kind. */
  readonly inputs: readonly Counted[]
  readonly samples: readonly Sample[]
}

export interface RouteAdvice extends RouteLabels {
  /** Absent until a page has been stored. */
  readonly key: { readonly hasHost: boolean; readonly inputs: readonly InputFact[] } | undefined
  readonly cookies: readonly Counted[]
  readonly suggestions: readonly Suggestion[]
  readonly dryRun: DryRunFacts | undefined
}

export interface AdviceFacts {
  readonly cookies: CookieFacts
  /** By mismatches, then by the renders that inputs have cost. */
  readonly routes: readonly RouteAdvice[]
}

export function adviceOf(advisor: Advisor): AdviceFacts {
  const routes = advisor.routes
    .rows()
    .map(routeAdvice)
    .filter(({ key, cookies, dryRun }) => key || cookies.length > 0 || dryRun)
  const wrong = ({ dryRun }: RouteAdvice): number => dryRun?.mismatches ?? 0
  const cost = ({ key }: RouteAdvice): number => key?.inputs[0]?.renders ?? 0
  routes.sort((a, b) => wrong(b) - wrong(a) || cost(b) - cost(a))
  return { cookies: advisor.cookies.facts(), routes }
}

function routeAdvice(route: RouteRecord): RouteAdvice {
  const { key, policy, mismatches } = route
  const records = [...key.inputs.values()].sort((a, b) => b.renders - a.renders)
  const inputs = records.map(({ why, values, ...rest }) => ({
    ...rest,
    why: [...why],
    variants: values.size + (rest.pages < key.pages ? 1 : 0),
  }))
  const dryRun = {
    requests: route.requests,
    hits: route.dryHits,
    mismatches: mismatches.count,
    inputs: mismatches.inputs.list(),
    samples: [...mismatches.samples.values()].reverse(),
  }
  return {
    ...route.labels,
    key: policy && { hasHost: policy.varyByHost, inputs },
    cookies: route.cookies.list().slice(0, MAX_COOKIES),
    suggestions: policy ? keyAdvice(records, policy) : [],
    dryRun: route.isDry ? dryRun : undefined,
  }
}
