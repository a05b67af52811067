import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { connect, createServer } from 'node:http2'
import https from 'node:https'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { setImmediate as nextTurn } from 'node:timers/promises'
import { onTestFinished } from 'vitest'
import type { Gate } from '../../support/gate.js'
import type { PendingReply, Reply, Site } from '../../support/site.js'

/** Compressible, and long enough to get encoded forms. */
export const article = `<p>${'The tide comes in twice a day. '.repeat(200)}</p>`

/** Cache options under which a request that waits in vain fails its test, instead of timing out. */
export const PATIENT = { defaults: { coalesceTimeout: '1h' } }

/** Test options that end a test before the default `coalesceTimeout` of 10 s could rescue it. */
export const BEFORE_DEFAULT_TIMEOUT = { timeout: 9000 }

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index))
}

export function orders<T>(items: T[]): T[][] {
  if (items.length < 2) return [items]
  return items.flatMap((item, index) =>
    orders(items.filter((_, other) => other !== index)).map((rest) => [item, ...rest]),
  )
}

/** Sends one request, and the others once its handler is at the gate. Resolves when all are in. */
export async function queue(
  site: Site,
  held: Gate,
  requests: Record<string, string>[],
  path = '/',
): Promise<[PendingReply, ...PendingReply[]]> {
  const first = site.get(path, requests[0])
  await held.reached()
  const others = requests.slice(1).map((headers) => site.get(path, headers))
  await arrivals(site, others.length)
  return [first, ...others]
}

/** The replies to requests that were all in before the first one's handler went on. */
export async function atOnce(
  site: Site,
  held: Gate,
  requests: Record<string, string>[],
  path = '/',
): Promise<Reply[]> {
  const pending = await queue(site, held, requests, path)
  held.open()
  return Promise.all(pending)
}

/** Resolves once `count` more requests have come in and run as far as they can without I/O. */
export async function arrivals(site: Site, count: number): Promise<void> {
  let left = count
  await new Promise<void>((resolve) => {
    site.server.on('request', function seen() {
      if (--left > 0) return
      site.server.off('request', seen)
      resolve()
    })
  })
  await nextTurn()
}

/** The Cookie header that a browser would send after this reply. */
export function cookiesFrom(reply: Reply): string {
  return reply
    .lines('set-cookie')
    .map((line) => line.split(';')[0])
    .join('; ')
}

export function textsOf(replies: Reply[]): string[] {
  return replies.map((reply) => reply.text)
}

export async function getOverHttp2(site: Site, host: string) {
  const server = createServer(site.listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const session = connect(`http://127.0.0.1:${(server.address() as AddressInfo).port}`)
  onTestFinished(() => {
    session.destroy()
    server.close()
  })
  const stream = session.request({ ':path': '/', ':authority': host })
  const [headers] = await once(stream, 'response')
  return { headers, text: await text(stream) }
}

/** Serves the site over TLS with a shared key, which needs no certificate. Returns a GET of `/`. */
export async function overTls(site: Site): Promise<() => Promise<string>> {
  const psk = randomBytes(32)
  const tls = { ciphers: 'PSK+HIGH', maxVersion: 'TLSv1.2' } as const
  const server = https.createServer({ ...tls, pskCallback: () => psk }, site.listener)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close())
  const options = {
    ...tls,
    host: '127.0.0.1',
    port: (server.address() as AddressInfo).port,
    agent: false,
    pskCallback: () => ({ psk, identity: 'test' }),
    checkServerIdentity: () => undefined,
  }
  return async () => text((await once(https.get(options), 'response'))[0])
}
