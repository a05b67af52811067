import type { Profiler } from 'node:inspector'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Reply } from '../workload/client.js'
import { launch, type Server } from './launch.js'
import { load } from './load.js'
import type { Contender, Row } from './rows.js'
import { verifyReply, verifyWindow } from './verify.js'
import { fill, preparedFrom, type Replies, warmUp } from './warm-up.js'
import { PAGES, pagesOf, pathOf } from './workloads.js'

export interface Plan {
  readonly rounds: number
  readonly seconds: number
  /** Where given, each server has one more window, under the profiler. */
  readonly onProfile?: ((contender: Contender, profile: Profiler.Profile) => void) | undefined
}

export interface Round {
  /** Microseconds for each request. */
  readonly cpu: number
  readonly perSecond: number
  /** Milliseconds. */
  readonly p99: number
  readonly encoding: string
}

export interface Result {
  readonly contender: Contender
  readonly rounds: Round[]
  /** Of a full store: its cap, and the bytes by which heap and buffers have grown. */
  memory?: { readonly cap: number; readonly grown: number }
}

/** A stalled host can make Redis miss a deadline. The cache then renders, which voids the window. */
const RETAKE = { times: 2, afterMs: 3000 }
let samples = 0

/** Gives each server one window a round, so that a slow minute is slow for all. Ours comes first. */
export async function measureRow({ workload, ours, others }: Row, plan: Plan): Promise<Result[]> {
  const entrants: { server: Server; result: Result; emptyBytes: number }[] = []
  let ourReplies: Replies | undefined
  for (const contender of [ours, ...others]) {
    await naming(contender, async () => {
      const prepared = contender.isCeiling && ourReplies && preparedFrom(ourReplies)
      const server = await launch(contender, { workload, prepared })
      const emptyBytes = contender.outcome === 'stored' ? await server.ask('memory') : 0
      const replies = workload.order === 'new' ? undefined : await fill(server, ourReplies)
      ourReplies ??= replies
      await warmUp(server)
      entrants.push({ server, result: { contender, rounds: [] }, emptyBytes })
    })
  }

  for (let round = 0; round < plan.rounds; round++) {
    for (const { server, result } of round % 2 ? entrants.toReversed() : entrants) {
      result.rounds.push(await naming(server.contender, () => measureWindow(server, plan.seconds)))
    }
  }

  for (const { server, result, emptyBytes } of entrants) {
    const { contender } = server
    if (plan.onProfile && contender.needs !== 'varnishd') {
      await server.ask('startProfile')
      await naming(contender, () => measureWindow(server, Math.max(plan.seconds, 3)))
      plan.onProfile(contender, await server.ask('stopProfile'))
    }
    const cap = (await server.counts()).stats?.layers[0]?.maxBytes
    if (emptyBytes && cap) result.memory = { cap, grown: (await server.ask('memory')) - emptyBytes }
    await server.stop()
  }
  return entrants.map(({ result }) => result)
}

async function measureWindow(server: Server, seconds: number, retakes = 0): Promise<Round> {
  const { contender } = server
  const { wireBytes, headers } = await sample(server)
  const before = await server.counts()
  const sent = await load(server, seconds)
  const after = await server.counts()
  const hasFailed = after.stats?.errors !== before.stats?.errors
  if (hasFailed && contender.needs === 'redis-server' && retakes < RETAKE.times) {
    console.error('  The cache reported a fault of Redis. Measuring again.')
    await sleep(RETAKE.afterMs)
    return measureWindow(server, seconds, retakes + 1)
  }
  verifyWindow(contender, { load: sent, before, after, wireBytes })
  await sample(server)
  const requests =
    contender.needs === 'varnishd' ? sent.responses : after.requests - before.requests
  return {
    cpu: (after.cpu - before.cpu) / requests,
    perSecond: sent.responses / sent.seconds,
    p99: sent.p99,
    encoding: headers['content-encoding'] ?? 'none',
  }
}

/** One response, checked in full. */
async function sample(server: Server): Promise<Reply> {
  const { workload } = server
  samples++
  const path = pathOf(workload.order === 'new' ? `sample-${samples}` : samples % PAGES)
  const reply = await server.get(path)
  verifyReply(reply, pagesOf(workload)(path), workload.compresses)
  return reply
}

async function naming<T>({ app }: Contender, work: () => Promise<T>): Promise<T> {
  try {
    return await work()
  } catch (cause) {
    throw new Error(`${app} failed`, { cause })
  }
}
