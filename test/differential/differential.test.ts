/**
 * Random apps answer random requests with and without the cache, and must agree.
 *
 *   DIFFERENTIAL_SEEDS=20   runs that many seeds under each framework, from a random one
 *   DIFFERENTIAL_SEED=7     starts from that seed, which replays a failure
 *
 * A failure prints the smallest scenario that was found to show it.
 *
 * Another framework needs its place in `frameworks` and a row in dialects.ts. Another thing that
 * pages branch on needs a row in `sources` of branches.ts, or in `inputs` of handler.ts if they
 * declare it, and its values in `ask` of scenario.ts.
 */
import { randomInt } from 'node:crypto'
import fc from 'fast-check'
import { afterAll, describe, expect, test, vi } from 'vitest'
import { chosenFrameworks, type Framework, frameworks } from '../support/site.js'
import { type Coverage, run } from './run.js'
import { dryScenario, readingScenario, scenario } from './scenario.js'

const APPS_PER_SEED = 30
const DRY_APPS_PER_SEED = 8
const READING_APPS_PER_SEED = 16
/** Milliseconds after which a failure is reported without further shrinking. */
const SHRINK_TIME = 15_000

const count = Number(process.env.DIFFERENTIAL_SEEDS ?? 1)
const first = Number(process.env.DIFFERENTIAL_SEED ?? (count > 1 ? randomInt(1e9) : 1))
const seeds = Array.from({ length: count }, (_, index) => first + index)

const total = { apps: 0, responses: 0, hits: 0 }

// The apps that are mounted 'per tenant' earn this one warning. Any other is still printed.
const emitWarning = process.emitWarning.bind(process)
vi.spyOn(process, 'emitWarning').mockImplementation((warning, options, ...rest) => {
  if (options?.code !== 'OUTPUT_CACHE_ROUTE_ID') emitWarning(warning, options, ...rest)
})

afterAll(() => {
  if (count > 1) console.log(`Compared, from seed ${first}:`, total)
})

/** Runs the apps of one seed, and fails at a difference. */
async function compare(framework: Framework, scenarios, numRuns: number, seed: number) {
  const coverage: Coverage = {}
  let deadline = Number.POSITIVE_INFINITY
  const property = fc.asyncProperty(scenarios, async (each) => {
    if (Date.now() > deadline) return
    await run(framework, each, coverage).catch((error) => {
      deadline = Math.min(deadline, Date.now() + SHRINK_TIME)
      throw error
    })
  })
  const result = await fc.check(property, {
    seed: seed * 100 + frameworks.indexOf(framework),
    numRuns,
    unbiased: true,
  })
  total.apps += result.numRuns
  total.responses += coverage.compared ?? 0
  total.hits += coverage.hit ?? 0
  if (result.failed) {
    expect.fail(
      `${result.errorInstance}\n${JSON.stringify(result.counterexample?.[0])}\n` +
        `Replay: DIFFERENTIAL_SEED=${seed} npx vitest run test/differential -t '${framework.name}'`,
    )
  }
  return coverage
}

describe.each(seeds)('seed %i', { timeout: 120_000 }, (seed) => {
  for (const framework of chosenFrameworks) {
    test(`${framework.name} answers as it does without the cache`, async () => {
      const coverage = await compare(framework, scenario, APPS_PER_SEED, seed)
      // A cache that stored nothing would agree with its twin too.
      expect(coverage.hit).toBeGreaterThan(coverage.compared! / 20)
      // The rarer kinds need not come up under every seed.
      if (seed === 1)
        expect(Object.keys(coverage)).toEqual(expect.arrayContaining(['304 hit', '206 hit']))
    })

    test(`${framework.name} follows what a page reads, with no vary option`, async () => {
      const coverage = await compare(framework, readingScenario, READING_APPS_PER_SEED, seed)
      expect(coverage.hit).toBeGreaterThan(0)
      if (seed === 1)
        expect(Object.keys(coverage)).toEqual(expect.arrayContaining(['hit by a read', 'echo']))
    })

    test(`${framework.name} changes nothing but Cache-Status in a dry run`, async () => {
      const coverage = await compare(framework, dryScenario, DRY_APPS_PER_SEED, seed)
      expect(coverage['dry-run']).toBeGreaterThan(0)
    })
  }
})
