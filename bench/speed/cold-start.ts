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
  let { stats } = await server.counts()
  while (stats && stats.stores < PAGES) {
    assert.ok(performance.now() - startedAt < MAX_MS, `Only ${stats.stores} pages were stored`)
    await sleep(10)
    stats = (await server.counts()).stats
  }
  const time = performance.now() - startedAt
  const delay = await server.ask('delay')

  const pageAt = pagesOf(BROWSING)
  for (const { path, reply } of answers) verifyReply(reply, pageAt(path), true)
  const encoded = stats ? await countEncoded(server) : 0
  return { latencies: answers.map(({ latency }) => latency), delay, time, encoded }
}

/** A stored encoding has a length. What `compression()` makes on the way out has none. */
async function countEncoded(server: Server): Promise<number> {
  const hits = await eachPage(CONNECTIONS, (path) => server.get(path))
  return hits.filter(({ headers }) => headers['content-encoding'] && headers['content-length'])
    .length
}
