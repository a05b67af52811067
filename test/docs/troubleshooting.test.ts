import express from 'express'
import { createOutputCache } from 'http-output-cache'
import { expressCache } from 'http-output-cache/express'
import request from 'supertest'
import { expect, onTestFinished, test } from 'vitest'

test('under supertest, pages are found by the Host that the test sends', async () => {
  const cache = createOutputCache()
  onTestFinished(() => cache.close())
  const app = express().get('/news', expressCache(cache)({ duration: 60 }), (_req, res) => {
    res.send('News')
  })
  const statusFor = async (host: string) =>
    (await request(app).get('/news').set('Host', host)).headers['cache-status']

  await statusFor('127.0.0.1:40001')
  expect(await statusFor('127.0.0.1:40002')).toBe('OutputCache; fwd=miss')
  await statusFor('shop.test')
  expect(await statusFor('shop.test')).toMatch(/^OutputCache; hit/)
})
