/** The short form of the fleet checker, and the proof that it can fail. */
import { describe, expect, test } from 'vitest'
import { check, missedTargets } from '../../bench/fleet/check.js'
import { ageOf } from '../../bench/fleet/history.js'
import { SCENARIOS } from '../../bench/fleet/scenarios.js'

/**
 * A busy machine can hold a process up, which the long `timeout` keeps from being an outage and the
 * long `grace` from being an old page. A lost invalidation shows for the 4 s until the page's next.
 */
const SHORT = { readsPerSecond: 100, calm: 1000, outage: 2000, timeout: 2000, grace: 500 }

async function missed(name, own = {}) {
  const scenario = { ...SCENARIOS[name], aftermath: 0 }
  const plan = { ...SHORT, ...own }
  return missedTargets(scenario, plan, await check(scenario, plan))
}

describe('a fleet of real processes', { timeout: 90_000 }, () => {
  test.each([
    ['lease-holder', {}],
    ['deploy', { outage: 500 }],
  ])('meets every target: %s', async (name, plan) => {
    expect(await missed(name, plan)).toEqual([])
  })

  test('rides out a kill with offlineDuration', async () => {
    const figures = await check(SCENARIOS.kill, { ...SHORT, offlineDuration: 30_000 })
    // A second is too short to measure the usual runs by, so the bound is a share of the reads.
    expect(missedTargets(SCENARIOS.kill, SHORT, figures)).toEqual([])
    expect(figures.runs.during).toBeLessThan(SHORT.readsPerSecond / 2)
    expect(figures.rejected).toBeGreaterThan(0)
  })

  test('is caught when invalidation is switched off', async () => {
    expect(await missed('freeze', { without: 'invalidation', outage: 0 })).toEqual([
      expect.stringMatching(/^\d+ old pages$/),
    ])
  })
})

describe('the checker', () => {
  const write = { page: 1, server: 'a', value: 2, resolvedAt: 1000 }
  const read = { page: 1, server: 'b', value: 1, beganAt: 1100, endedAt: 1110 }
  const offline = { from: 500, until: 2000, duration: 600 }

  test.each([
    ['old', {}, {}, undefined],
    ['current', { beganAt: 1099 }, {}, undefined],
    ['current', { value: 2 }, {}, undefined],
    ['current', { page: 2 }, {}, undefined],
    ['current', {}, { resolvedAt: undefined }, undefined],
    ['offline', {}, {}, offline],
    ['old', { server: 'a' }, {}, offline],
    ['old', { beganAt: 1600 }, {}, offline],
    ['old', {}, {}, { ...offline, until: 1099 }],
    ['old', {}, {}, { ...offline, from: 1111 }],
  ])('calls a page %s: %j, %j, %j', (age, ownRead, ownWrite, outage) => {
    expect(ageOf({ ...read, ...ownRead }, [{ ...write, ...ownWrite }], 100, outage)).toBe(age)
  })

  const met = { reads: 9, resolved: 9, old: 0, ofOtherRelease: 0, failures: [], recovery: 5000 }

  test.each([
    [{}, []],
    [{ resolved: 0 }, ['no read or no resolved invalidation to judge by']],
    [{ ofOtherRelease: 2 }, ['2 pages of the other release']],
    [{ failures: ['Status 500'] }, ['1 failed requests (Status 500)']],
    [{ runs: { before: 10, during: 31 } }, ['3.1 times the usual handler runs']],
    [{ recovery: 5100 }, ['caching came back 5.1 s after the promotion']],
    [{ recovery: undefined }, ['caching did not come back']],
  ])('judges %j', (own, expected) => {
    const figures = { ...met, runs: { before: 10, during: 30 }, ...own }
    const plan = { ...SHORT, offlineDuration: 30_000 }
    expect(missedTargets(SCENARIOS['sentinel-kill'], plan, figures)).toEqual(expected)
  })
})
