import assert from 'node:assert/strict'
import { test } from 'node:test'
import { site } from '../v0.1/site.js'

test('settled waits for a page that is being compressed', async () => {
  const { cache, get } = site({ duration: 60 }, {}, () => 'Page '.repeat(100_000))
  await get()
  await cache.settled()
  assert.equal(cache.stats().stores, 1)
})
