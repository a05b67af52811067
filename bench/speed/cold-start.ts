import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { launch, type Server } from './launch.js'
import { eachPage } from './load.js'
import { type Contender, EXPRESS, NO_CACHE } from './rows.js'
import { verifyReply } from './verify.js'
import { BROWSING, CONNECTIONS, PAGES, pagesOf } from './workloads.js'

/** Times are in milliseconds. */
export interface ColdStart {
  readonly latencies: readonly number[]
  readonly delay: { readonly p99: number; readonly max: number }
  /** Until the last response, or until the last page is stored. */
  readonly time: number
  /** The pages that were stored with their encodings. */
  readonly encoded: number
}

export type ColdStarts = readonly { readonly contender: Contender; readonly rounds: ColdStart[] }[]

const MAX_MS = 60_000
/** With no write for this long, the encoded forms are all made. */
const QUIET_MS = 300

export async function measureColdStarts(rounds: number): Promise<ColdStarts> {
  const results: ColdStarts = [EXPRESS, NO_CACHE].map((contender) => ({ contender, rounds: [] }))
  for (let round = 0; round < rounds; round++) {
    for (const result of round % 2 ? results.toReversed() : results) {
      const server = await launch(result.contender, { workload: BROWSING })
      result.rounds.push(await coldStart(server))
      await server.stop()
    }
  }
  return results
}

/** Asks a new process for every page once, so that each request is a miss. */
async function coldStart(server: Server): Promise<ColdStart> {
  await server.ask('watchDelay')
  const startedAt = performance.now()
  const answers = await eachPage(CONNECTIONS, async (path) => {
    const askedAt = performance.now()
    const reply = await server.get(path)
    return { path, reply, latency: performance.now() - askedAt }
  })
  const time = (await lastWrite(server)) - startedAt
  const delay = await server.ask('delay')

  const pageAt = pagesOf(BROWSING)
  for (const { path, reply } of answers) verifyReply(reply, pageAt(path), true)
  const encoded = (await server.counts()).stats ? await countEncoded(server) : 0
  return { latencies: answers.map(({ latency }) => latency), delay, time, encoded }
}

/** When the cache made its last write. Without a cache, that is now. */
async function lastWrite(server: Server): Promise<number> {
  const deadline = performance.now() + MAX_MS
  let last = { writes: 0, at: performance.now() }
  for (;;) {
    const { stats } = await server.counts()
    const now = performance.now()
    const writes = stats?.layers[0]?.writes ?? 0
    if (writes !== last.writes) last = { writes, at: now }
    if (!stats || (stats.stores >= PAGES && now - last.at > QUIET_MS)) return last.at
    assert.ok(now < deadline, `Only ${stats.stores} pages were stored`)
    await sleep(10)
  }
}

/** A stored encoding has a length. What `compression()` makes on the way out has none. */
async function countEncoded(server: Server): Promise<number> {
  const hits = await eachPage(CONNECTIONS, (path) => server.get(path))
  return hits.filter(({ headers }) => headers['content-encoding'] && headers['content-length'])
    .length
}
