import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { verifyReply, verifySame, verifyWindow } from '../../bench/speed/verify.js'

describe("the speed benchmark's check of a response", () => {
  const headers = {
    'content-type': 'text/html',
    'content-encoding': 'gzip',
    'x-content-type-options': 'nosniff',
    'access-control-allow-origin': '*',
  }
  const right = { status: 200, headers, body: gzipSync('page'), rawHeaders: [], wireBytes: 0 }
  const without = (name: string) => ({ headers: { ...headers, [name]: undefined } })

  test('passes the right page', () => {
    expect(() => verifyReply(right, 'page', true)).not.toThrow()
  })

  test.each([
    ['status was 500', { status: 500 }],
    ['body was wrong', { body: gzipSync('another page') }],
    ['encoding was identity', without('content-encoding')],
    ['security header', without('x-content-type-options')],
    ['CORS header', without('access-control-allow-origin')],
  ])('fails with "%s"', (message, change) => {
    expect(() => verifyReply({ ...right, ...change }, 'page', true)).toThrow(message)
  })

  test('fails encoded bytes for a client that cannot read them', () => {
    expect(() => verifyReply(right, 'page', false)).toThrow('encoding was gzip')
  })

  test('fails a ceiling that sends fewer headers', () => {
    expect(() => verifySame(right, { ...right, headers: { ...headers, age: '0' } })).toThrow('age')
  })
})

describe("the speed benchmark's check of a window", () => {
  function check({ renders = 0, earlyHits = 1000, errors = 0, bytes = 5_000_000 }) {
    verifyWindow({ app: 'express/early', label: '', outcome: 'early' }, {
      load: { responses: 1000, bytes, errors },
      before: { renders: 0, stats: { earlyHits: 0, errors: 0 } },
      after: { renders, stats: { earlyHits, errors: 0 } },
      wireBytes: 5000,
    } as never)
  }

  test('passes one of early hits', () => {
    expect(() => check({})).not.toThrow()
  })

  test.each([
    ['handler ran 1 times', { renders: 1 }],
    ['500 earlyHits', { earlyHits: 500 }],
    ['1 requests failed', { errors: 1 }],
    ['bytes are not', { bytes: 4_000_000 }],
  ])('fails with "%s"', (message, change) => {
    expect(() => check(change)).toThrow(message)
  })
})
