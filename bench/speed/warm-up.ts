import assert from 'node:assert/strict'
import type { Reply } from '../workload/client.js'
import type { Server } from './launch.js'
import { eachPage, load } from './load.js'
import type { Prepared } from './server/site.js'
import { verifyReply, verifySame } from './verify.js'
import { pagesOf, pathOf } from './workloads.js'

/** A server's response for each page, by path. */
export type Replies = ReadonlyMap<string, Reply>

/** Few enough that each page is stored with its encodings. */
const FILL_AT_ONCE = 8
/** A server is warm after either. Neither depends on how busy the host is. */
const WARM = { responses: 25_000, cpuMicroseconds: 4e6 }
const MAX_SECONDS_TO_FILL = 300
const ADDED_BY_NODE = /^(date|connection|keep-alive)$/i

/** Has every page stored, and checks each. A ceiling is compared with `ours`. */
export async function fill(server: Server, ours?: Replies): Promise<Replies> {
  const { contender, workload } = server
  const pageAt = pagesOf(workload)
  const replies = await eachPage(FILL_AT_ONCE, async (path): Promise<[string, Reply]> => {
    // The first request stores the page, and the second waits for that.
    await server.get(path)
    await server.get(path)
    const reply = await server.get(path)
    verifyReply(reply, pageAt(path), workload.compresses)
    if (contender.isCeiling) verifySame(reply, ours?.get(path) as Reply)
    return [path, reply]
  })
  // A cache that stores encoded bytes has to keep them from a client that cannot read them.
  const path = pathOf(0)
  if (!contender.isCeiling) verifyReply(await server.get(path, 'identity'), pageAt(path), false)
  return new Map(replies)
}

export async function warmUp(server: Server): Promise<void> {
  const cpuLimit = (await server.counts()).cpu + WARM.cpuMicroseconds
  let responses = 0
  while (responses < WARM.responses && (await server.counts()).cpu < cpuLimit) {
    const sent = await load(server, 1)
    assert.equal(sent.errors, 0, `${sent.errors} requests failed`)
    responses += sent.responses
  }
  if (server.contender.outcome !== 'stored') return
  // Every measured miss then pays for an eviction.
  for (let second = 0; !(await server.counts()).stats?.evictions; second++) {
    assert.ok(second < MAX_SECONDS_TO_FILL, 'The store did not fill up')
    await load(server, 1)
  }
}

export function preparedFrom(replies: Replies): Map<string, Prepared> {
  const prepared = new Map<string, Prepared>()
  for (const [path, { rawHeaders, body }] of replies) {
    const headers = rawHeaders.flatMap((name, index): Prepared['headers'] =>
      index % 2 || ADDED_BY_NODE.test(name) ? [] : [[name, rawHeaders[index + 1] as string]],
    )
    prepared.set(path, { headers, body })
  }
  return prepared
}
