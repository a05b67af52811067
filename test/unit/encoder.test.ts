import { gunzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { Encoder } from '../../src/output/write/encoder.js'

const page = Buffer.from('A page. '.repeat(200))

test('the pages of a cold start are all encoded', async () => {
  const encoder = new Encoder()
  const pending = Array.from({ length: 400 }, () => encoder.encodingsOf(page))
  expect(encoder.isBacklogged).toBe(true)

  const forms = await Promise.all(pending)
  expect(forms.filter(({ gzip }) => gzip && gunzipSync(gzip).equals(page))).toHaveLength(400)
  expect(encoder.isBacklogged).toBe(false)
})

test('no more than 32 MiB wait, and nothing waits past close()', async () => {
  const encoder = new Encoder()
  const running = [encoder.encodingsOf(page), encoder.encodingsOf(page)]
  const waiting = encoder.encodingsOf(Buffer.alloc(32 * 2 ** 20))
  expect(await encoder.encodingsOf(page)).toEqual({})

  encoder.close()
  expect(await waiting).toEqual({})
  for (const forms of await Promise.all(running)) expect(forms.br).toBeDefined()
})
