import { once } from 'node:events'
import { connect } from 'node:net'
import { PassThrough, Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { describe, expect, onTestFinished, test } from 'vitest'
import { isRefresh } from '../../../src/index.js'
import { type Exchange, eachFramework, gate, type Site } from '../../support/site.js'
import { neighbours } from './neighbours.js'
import { arrivals, queue, times } from './traffic.js'

const MIB = 2 ** 20
const host = { host: 'site.example' }
/** With no timeout to rescue a request that waits in vain. */
const patient = { duration: 60, coalesceTimeout: 600 }

/** Sends a request and reads nothing. */
async function stalledClient(site: Site, path = '/') {
  const socket = connect(await site.listen(), '127.0.0.1').pause()
  onTestFinished(() => void socket.destroy())
  socket.write(`GET ${path} HTTP/1.1\r\nHost: site.example\r\nConnection: close\r\n\r\n`)
  await arrivals(site, 1)
  return socket
}

/** A body of `mebibytes`, which counts how much of it has been asked for. */
function source(mebibytes: number) {
  const state = { read: 0, stream: Readable.from(chunks(), { objectMode: false }) }
  function* chunks() {
    for (; state.read < mebibytes * MIB; state.read += MIB / 16) yield Buffer.alloc(MIB / 16, 'a')
  }
  return state
}

async function settled(read: () => number): Promise<number> {
  for (let still = 0, last = -1; still < 200; last = read(), await nextTurn()) {
    still = read() === last ? still + 1 : 0
  }
  return read()
}

eachFramework((createSite, framework) => {
  // More than the buffers of a loopback socket hold.
  const large = { maxBodyBytes: 32 * MIB }

  describe('a first client that does not read', () => {
    const byHand =
      (wait: (c: Exchange, chunk: Buffer) => Promise<unknown>) => async (c: Exchange) => {
        c.native.respond = false
        c.status(200)
        const chunk = Buffer.alloc(MIB)
        for (let count = 0; count < 24; count++) await wait(c, chunk.fill('a'))
        c.res.end()
        return new Promise(() => {})
      }

    test.each<[string, (c: Exchange) => unknown]>([
      ['one buffer', () => Buffer.alloc(24 * MIB, 'a')],
      ['a stream', () => source(24).stream],
      [
        'writes that wait for drain',
        byHand(async (c, b) => c.res.write(b) || once(c.res, 'drain')),
      ],
      [
        'writes that wait for a callback',
        byHand((c, b) => new Promise((go) => c.res.write(b, go))),
      ],
    ])('does not hold up the others: %s', async (_, body) => {
      const site = createSite(large)
      site.page('/', patient, body)
      const slow = await stalledClient(site)
      const reply = await site.get('/', host)

      expect(reply.raw.equals(Buffer.alloc(24 * MIB, 'a'))).toBe(true)
      expect(site.runs).toBe(1)
      let length = 0
      for await (const chunk of slow) length += chunk.length
      expect(length).toBeGreaterThan(24 * MIB)
    })

    test('does not hold up the others behind compression', async () => {
      const site = createSite(large)
      site.use(neighbours(framework).compression())
      site.page('/', { ...patient, compress: false }, () => source(24).stream)
      await stalledClient(site)
      expect((await site.get('/', host)).body.length).toBe(24 * MIB)
    })

    test('still slows down a body that is past maxBodyBytes', async () => {
      const site = createSite({ maxBodyBytes: MIB })
      const body = source(200)
      site.page('/', patient, () => body.stream)
      await stalledClient(site)
      expect((await site.event('refuse')).reason).toBe('too-large')
      expect(await settled(() => body.read)).toBeLessThan(24 * MIB)
    })

    test('counts toward captureBytes until it has read or left', async () => {
      const site = createSite({ ...large, limits: { captureBytes: 40 * MIB } })
      site.page('/:page', patient, () => source(24).stream)
      const first = await stalledClient(site, '/a')
      await site.event('store')
      const second = await stalledClient(site, '/b')
      expect((await site.event('refuse')).reason).toBe('capture-bytes')

      for (const socket of [first, second]) socket.destroy()
      await site.finished(2)
      await stalledClient(site, '/c')
      expect((await site.event('store', 2)).url).toBe('/c')
    })
  })

  describe('a page whose clients all give up', () => {
    test.each<[string, (c: Exchange, hasLeft: boolean) => unknown]>([
      ['does not notice', () => 'whole'],
      ['sends a fallback', (_c, hasLeft) => (hasLeft ? 'fallback' : 'whole')],
      ['stops half-way', (_c, hasLeft) => new PassThrough().end(hasLeft ? 'wh' : 'whole')],
      ['never answers', (_c, hasLeft) => (hasLeft ? new Promise(() => {}) : 'whole')],
    ])('is cached whole where the handler then %s', async (_, answer) => {
      const site = createSite()
      const held = gate()
      site.page('/', patient, async (c) => {
        await held.wait()
        return answer(c, c.req.socket.destroyed)
      })
      const pending = site.get('/')
      await held.reached()
      pending.abort()
      await held.reached(2)
      held.open()
      await site.event('store')

      expect(await site.get('/')).toMatchObject({ text: 'whole', hit: true })
      expect(site.runs).toBe(2)
    })

    test('is cached although another client is always waiting', async () => {
      const site = createSite()
      const held = gate()
      site.page('/', patient, (c) => (isRefresh(c.req) ? 'whole' : held.wait()))
      const [first, second, ...others] = await queue(
        site,
        held,
        times(4, () => ({})),
      )
      first.abort()
      await held.reached(2)
      second!.abort()
      await site.event('store')
      for (const other of others) other.abort()

      expect(await site.get('/')).toMatchObject({ text: 'whole', hit: true })
    })

    test("is rendered for the first client's address", async () => {
      const site = createSite()
      const held = gate()
      site.page('/', patient, (c, run) => (run === 1 ? held.wait() : c.req.socket.remoteAddress))
      const pending = site.get('/')
      await held.reached()
      pending.abort()
      await site.event('store')
      expect((await site.get('/')).text).toBe('127.0.0.1')
    })
  })

  test.each<[string, (c: Exchange) => unknown]>([
    ['response', (c) => c.res.destroy(new Error('broken'))],
    ['socket', (c) => c.req.socket.destroy()],
  ])('a handler that destroys its %s is not run again', async (_, destroy) => {
    const site = createSite()
    site.page('/', patient, (c) => void destroy(c))
    await expect(site.get('/')).rejects.toThrow()
    expect(await settled(() => site.runs)).toBe(1)
  })
})
