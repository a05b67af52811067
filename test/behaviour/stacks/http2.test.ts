import { Readable } from 'node:stream'
import { describe, expect, test } from 'vitest'
import { eachFramework } from '../../support/site.js'
import { getOverHttp2 } from './traffic.js'

const host = 'site.example'

// Express does not run on Node's HTTP/2 server.
eachFramework(
  (createSite) => {
    describe.each([
      ['text', () => 'one two'],
      ['a stream', () => Readable.from(['one ', 'two'])],
    ])('a body of %s', (_name, body) => {
      test('stored over HTTP/1.1 is served over HTTP/2', async () => {
        const site = createSite()
        site.page('/', { duration: 60 }, (c) => {
          c.set('Connection', 'close')
          c.set('Keep-Alive', 'timeout=5')
          return body()
        })
        await site.get('/', { host })
        const reply = await getOverHttp2(site, host)

        expect(reply).toMatchObject({
          text: 'one two',
          headers: { ':status': 200 },
        })
        for (const name of ['connection', 'keep-alive', 'transfer-encoding']) {
          expect(reply.headers).not.toHaveProperty(name)
        }
        expect(site.runs).toBe(1)
      })

      test('stored over HTTP/2 is served over HTTP/1.1', async () => {
        const site = createSite()
        site.page('/', { duration: 60 }, body)

        expect((await getOverHttp2(site, host)).text).toBe('one two')
        expect(await site.get('/', { host })).toMatchObject({
          text: 'one two',
          hit: true,
        })
      })
    })
  },
  'koa',
  'node',
  'fastify',
)
