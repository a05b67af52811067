import { transformSync } from 'esbuild'
import express from 'express'
import { createOutputCache } from 'http-output-cache'
import { expressCache } from 'http-output-cache/express'
import { storeContract } from 'http-output-cache/testing'
import request from 'supertest'
import { describe, expect, onTestFinished, test } from 'vitest'
import { samples } from './pages.js'

const { code } = transformSync(samples('docs/stores.md', 'ts')[0]!.code, { loader: 'ts' })
const { mapStore } = await import(`data:text/javascript;base64,${btoa(code)}`)

describe('the store in docs/stores.md', () => {
  describe('keeps the contract', { concurrent: true }, () =>
    storeContract({ test, create: mapStore }),
  )

  test('serves a page until its tag is invalidated', async () => {
    const cache = createOutputCache({ layers: [mapStore()] })
    onTestFinished(() => cache.close())
    let renders = 0
    const cached = expressCache(cache)({ duration: 60, tags: ['news'] })
    const app = express().get('/', cached, (_req, res) => res.send(`Render ${++renders}`))
    const get = async () => (await request(app).get('/').set('Host', 'shop.test')).text

    expect([await get(), await get()]).toEqual(['Render 1', 'Render 1'])
    await cache.invalidateTags(['news'])
    expect(await get()).toBe('Render 2')
  })
})
