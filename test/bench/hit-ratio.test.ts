import { beforeAll, expect, test } from 'vitest'
import { CACHES } from '../../bench/hit-ratio/caches.js'
import { askTwin, measure, type Twin } from '../../bench/hit-ratio/measure.js'
import { TWO_SPELLINGS, traffic } from '../../bench/hit-ratio/traffic.js'

let twin: Twin
beforeAll(async () => {
  twin = await askTwin(traffic({ seed: 1, pages: 40, requests: 600, languages: TWO_SPELLINGS }))
})

test('two options get a shop 95% of the hits of a perfect key, and no wrong response', async () => {
  const { hits, wrong } = await measure(twin, CACHES.tuned.mount())
  expect(wrong).toBe(0)
  expect(hits / twin.perfect.hits).toBeGreaterThanOrEqual(0.95)
})

test('the count of wrong responses catches a cache that keys by URL alone', async () => {
  const { wrong } = await measure(twin, CACHES.apicache.mount())
  expect(wrong).toBeGreaterThan(100)
})
