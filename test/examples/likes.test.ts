import { expect, onTestFinished, test } from 'vitest'
import { statusOf } from '../fetch/support.js'
import { startExample } from './example.js'

const ADDRESS = /(http:\S+)\n/

test.each(['fetch', 'hono'])('the %s example caches its page until a like', async (name) => {
  const example = await startExample(`${name}/main.ts`, ADDRESS)
  onTestFinished(() => example.stop())
  const seen = []
  for (const method of ['GET', 'GET', 'POST']) {
    const response = await fetch(ADDRESS.exec(example.output())![1]!, { method })
    seen.push(`${/Likes: \d+/.exec(await response.text())}, ${statusOf(response)?.split(';')[0]}`)
  }
  expect(seen).toEqual(['Likes: 0, fwd=miss', 'Likes: 0, hit', 'Likes: 1, fwd=miss'])
})
