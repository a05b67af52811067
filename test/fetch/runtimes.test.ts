/** The Fetch and Hono adapters behind each runtime's own server. */
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { type RequestOptions, send } from '../support/client.js'

const local = (path: string) => fileURLToPath(new URL(path, import.meta.url))

describe.each([
  ['Node', process.execPath, ['--import', 'tsx']],
  ['Bun', local('../../node_modules/.bin/bun'), ['--no-install']],
])('on %s', (runtime, command, args) => {
  let port: number
  let errors = ''
  let stop = () => {}
  const ask = (path: string, headers = {}, options: RequestOptions = {}) =>
    send(Promise.resolve(port), path, { headers, ...options })

  beforeAll(async () => {
    const child = spawn(command, [...args, local('../fixtures/runtime-app.ts')])
    stop = () => void child.kill()
    child.stderr.on('data', (text) => {
      errors += text
    })
    const [line] = await Promise.race([once(child.stdout, 'data'), once(child, 'close')])
    expect(String(line), errors).toMatch(new RegExp(`^${runtime} \\d+`))
    port = Number(String(line).split(' ')[1])
  })
  afterAll(() => {
    stop()
    expect(errors).toBe('')
  })

  describe.each(['/fetch', '/hono'])('%s', (base) => {
    test('a miss and its hits are the same plain text', async () => {
      for (const status of [/^fwd=miss$/, /^hit/, /^hit/]) {
        const { text, cacheStatus, headers } = await ask(`${base}/plain`)
        expect([text, cacheStatus]).toEqual(['run 1', expect.stringMatching(status)])
        expect(headers['content-type']).toMatch(/^text\/plain/)
      }
    })

    test('answers with an encoding, a 304, a range and a HEAD', async () => {
      const path = `${base}/long`
      const { text, headers } = await ask(path)
      const encoded = () => ask(path, { 'accept-encoding': 'br', origin: 'https://a.example' })
      await expect.poll(async () => (await encoded()).headers['content-encoding']).toBe('br')
      expect((await encoded()).text).toBe((await ask(path, { origin: 'https://a.example' })).text)
      expect((await ask(path, { 'if-none-match': headers.etag })).status).toBe(304)
      expect(await ask(path, { range: 'bytes=0-4' })).toMatchObject({ status: 206, text: 'run 1' })
      expect(await ask(path, {}, { method: 'HEAD' })).toMatchObject({
        text: '',
        headers: { 'content-length': String(text.length) },
      })
    })

    test('follows reads, placeholders and bodies', async () => {
      const texts = []
      for (const value of ['a', 'b', 'a']) {
        texts.push((await ask(`${base}/read`, { 'x-theme': value })).text)
        texts.push((await ask(`${base}/hole`, { 'x-name': value })).text)
        texts.push((await ask(`${base}/post`, {}, { method: 'POST', body: value })).text)
      }
      expect(texts.join()).toBe('a 1,a 1,a 1,b 2,b 1,b 2,a 1,a 1,a 1')
    })

    test('refreshes in the background', async () => {
      const text = async () => (await ask(`${base}/stale`)).text
      await text()
      await ask('/advance')
      expect(await text()).toBe('run 1')
      await expect.poll(text).toBe('run 2')
    })
  })

  test("Hono's stream is stored", async () => {
    await ask('/hono/stream')
    expect(await ask('/hono/stream')).toMatchObject({ text: 'one two', cacheStatus: 'hit; ttl=60' })
  })

  test("a cookie after Hono's next() makes a miss and a hit private", async () => {
    const late = () => ask('/hono/late', { 'x-late': '1' })
    const replies = [await late(), await ask('/hono/late'), await late()]
    expect(replies.map(({ text, headers }) => `${text} ${headers['cache-control']}`)).toEqual([
      expect.stringMatching(/^run 1 private/),
      expect.stringMatching(/^run 2 public/),
      expect.stringMatching(/^run 2 private/),
    ])
  })
})
