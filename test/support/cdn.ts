/** Loopback stand-ins for the purge APIs of Cloudflare and Fastly, written from their documentation. */
import { once } from 'node:events'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { onTestFinished } from 'vitest'
import { type Cdn, cloudflare, fastly } from '../../src/cdn/index.js'
import type { Reply } from './client.js'
import { until } from './redis.js'

export const TOKEN = 'tok-5ecret-0123456789'

export interface Purge {
  tags: string[]
  soft: boolean
  at: number
}

type Answer = [status: number, body: unknown]
type Rules = (req: IncomingMessage, body: any, accept: (tags: string[]) => void) => Answer

const refusal = (status: number, message: string): Answer => [
  status,
  { success: false, errors: [{ code: 1000, message }], messages: [], result: null },
]

const API: Record<'cloudflare' | 'fastly', Rules> = {
  cloudflare(req, { tags }, accept) {
    if (`${req.method} ${req.url}` !== 'POST /zones/zone1/purge_cache')
      return refusal(404, 'No route')
    if (req.headers.authorization !== `Bearer ${TOKEN}`) return refusal(401, 'Authentication error')
    if (!(tags?.length <= 100) || tags.some((tag) => !/^[!-+\--~]{1,1024}$/.test(tag)))
      return refusal(400, 'Bad tags')
    accept(tags)
    return [200, { success: true, errors: [], messages: [], result: { id: 'zone1' } }]
  },
  fastly(req, { surrogate_keys: keys }, accept) {
    if (`${req.method} ${req.url}` !== 'POST /service/service1/purge')
      return [404, { msg: 'Not found' }]
    if (req.headers['fastly-key'] !== TOKEN) return [401, { msg: 'Bad credentials' }]
    if (!(keys?.length <= 256) || keys.some((key) => !/^[!-~]{1,1024}$/.test(key)))
      return [400, { msg: 'Bad keys' }]
    accept(keys)
    return [200, Object.fromEntries(keys.map((key, index) => [key, `108-${index}`]))]
  },
}

export async function startApi(provider: keyof typeof API) {
  const purges: Purge[] = []
  const calls: number[] = []
  /** Each answers one call in the API's place. */
  const faults: ((res: ServerResponse) => void)[] = []
  const server = createServer(async (req, res) => {
    const body = await text(req)
    calls.push(performance.now())
    const fault = faults.shift()
    if (fault) return fault(res)
    const isJson = req.headers['content-type'] === 'application/json'
    const [status, answer] = API[provider](req, isJson ? JSON.parse(body) : {}, (tags) =>
      purges.push({ tags, soft: 'fastly-soft-purge' in req.headers, at: performance.now() }),
    )
    res.writeHead(status, { 'Content-Type': 'application/json' }).end(JSON.stringify(answer))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  const endpoint = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  const cdn =
    provider === 'cloudflare'
      ? cloudflare({ zoneId: 'zone1', token: TOKEN, endpoint })
      : fastly({ serviceId: 'service1', token: TOKEN, endpoint })
  return { cdn, purges, calls, faults }
}

/** A CDN of the user's own, which notes its purges. */
export function ownCdn(members: Partial<Cdn> = {}) {
  const purges: Purge[] = []
  const cdn: Cdn = {
    ...{ name: 'Test', lifetimeHeader: 'Edge-Control', tagHeader: 'Edge-Tags', followsVary: true },
    purge: async (tags, { soft }) => purges.push({ tags: [...tags], soft, at: performance.now() }),
    ...members,
  }
  const purgesOf = (reply: Reply) =>
    purges.filter(({ tags }) => tags.some((tag) => tagsOf(reply).includes(tag)))
  const purged = (reply: Reply, count = 1) => until(() => purgesOf(reply).length >= count)
  return { cdn, purges, purgesOf, purged }
}

export const tagsOf = (reply: Reply) => reply.headers['edge-tags']?.toString().split(' ') ?? []
export const lifetimeOf = (reply: Reply) => reply.headers['edge-control']
