import assert from 'node:assert/strict'
import { test } from 'node:test'
import { Hono } from 'hono'
import { createOutputCache } from 'http-output-cache'
import { type HonoCached, type HonoRouteOptions, honoCache } from 'http-output-cache/hono'

test('honoCache', async () => {
  const cache = createOutputCache()
  const cached: HonoCached = honoCache(cache)
  const options: HonoRouteOptions = { duration: 60, when: ({ native }) => native.req.path === '/' }
  let runs = 0
  const app = new Hono().get('/', cached(options), (c) => {
    c.var.outputCache.tag('page')
    return c.text(`${++runs}`)
  })
  const text = async (): Promise<string> => (await app.request('/')).text()
  assert.deepEqual([await text(), await text()], ['1', '1'])
  await cache.invalidateTags('page')
  assert.equal(await text(), '2')
})
