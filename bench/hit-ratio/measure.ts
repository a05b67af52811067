import { createHash } from 'node:crypto'
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { Client, textOf } from '../workload/client.js'
import type { Mounted } from './caches.js'
import { shop } from './shop.js'
import type { ShopRequest } from './traffic.js'

export interface Result {
  /** Anonymous requests that were answered without a run of the handler. */
  readonly hits: number
  /** Runs of the handler, for any request or in the background. */
  readonly renders: number
  readonly wrong: number
}

/** What the shop says with no cache. */
export interface Twin {
  readonly requests: readonly ShopRequest[]
  /** For each request: the digests of its response, and of that without tracking parameters. */
  readonly right: readonly (readonly string[])[]
  readonly anonymous: number
  /** A cache that renders each distinct anonymous response once. */
  readonly perfect: Result
}

interface Answer {
  readonly digest: string
  readonly isHit: boolean
}

/** Sends the requests to a new shop, one at a time, so that a run repeats exactly. */
async function replay(
  requests: readonly ShopRequest[],
  cache?: Mounted,
): Promise<{ answers: Answer[]; renders: number }> {
  const rendered: (string | undefined)[] = []
  const server = shop(cache?.middleware ?? [], (id) => rendered.push(id)).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const client = new Client((server.address() as AddressInfo).port)
  const answers: Answer[] = []
  try {
    for (const { url, headers } of requests) {
      const before = rendered.length
      const reply = await client.get(url, headers)
      const content = `${reply.status} ${reply.headers['content-type']} ${textOf(reply)}`
      const digest = createHash('sha1').update(content).digest('base64')
      answers.push({ digest, isHit: !rendered.includes(headers['X-Request-Id'], before) })
    }
  } finally {
    client.close()
    await once(server.close(), 'close')
    await cache?.close()
  }
  return { answers, renders: rendered.length }
}

export async function askTwin(requests: readonly ShopRequest[]): Promise<Twin> {
  const tracked = requests.filter(({ url, path }) => url !== path)
  const untracked = tracked.map((request) => ({ ...request, url: request.path }))
  const { answers } = await replay([...requests, ...untracked])
  const right = new Map(requests.map((request): [ShopRequest, string[]] => [request, []]))
  for (const [index, request] of [...requests, ...tracked].entries()) {
    right.get(request)?.push((answers[index] as Answer).digest)
  }
  const anonymous = requests.filter(({ isSignedIn }) => !isSignedIn)
  const hits = anonymous.length - new Set(anonymous.map((each) => right.get(each)?.at(-1))).size
  const perfect = { hits, renders: requests.length - hits, wrong: 0 }
  return { requests, right: [...right.values()], anonymous: anonymous.length, perfect }
}

export async function measure({ requests, right }: Twin, cache: Mounted): Promise<Result> {
  const { answers, renders } = await replay(requests, cache)
  return {
    hits: answers.filter(({ isHit }, index) => isHit && !requests[index]?.isSignedIn).length,
    renders,
    wrong: answers.filter(({ digest }, index) => !right[index]?.includes(digest)).length,
  }
}
