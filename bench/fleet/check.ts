import { setTimeout as sleep } from 'node:timers/promises'
import type { AppSettings } from './app.js'
import { Database } from './database.js'
import { ageOf, type History, missedBy } from './history.js'
import type { Scenario } from './scenarios.js'
import { Servers } from './servers.js'
import { Traffic } from './traffic.js'

const SERVERS = 3
/** The targets: times the usual handler runs under `offlineDuration`, and milliseconds. */
const MAX_LOAD = 3
const MAX_RECOVERY = 5000
const MAX_SAMPLES = 10

export interface Plan extends Pick<AppSettings, 'offlineDuration' | 'timeout' | 'without'> {
  /** A multiple of 100. */
  readsPerSecond: number
  /** Milliseconds of traffic before the fault, and again after it. */
  calm: number
  /** Milliseconds that an outage lasts, and the least that counts as "during". */
  outage: number
  /** Milliseconds that an invalidation has to reach the other processes once it has resolved. */
  grace: number
}

export interface Figures {
  reads: number
  resolved: number
  rejected: number
  /** See `ageOf` for these two. */
  old: number
  offline: number
  /** The first old pages in words, to tell a late message from a lost one. */
  oldSamples: string[]
  ofOtherRelease: number
  failures: string[]
  /** Handler runs a second. */
  runs: { before: number; during: number; after: number }
  /** Milliseconds from the fault's end until servers share pages. Absent if they never did. */
  recovery: number | undefined
  /** Milliseconds that the slowest read took. */
  slowest: number
}

interface Times {
  start: number
  fault: number
  faultEnd: number
  back: number | undefined
  after: number
  end: number
}

/** Runs one scenario on a fleet and a Redis of its own. */
export async function check(scenario: Scenario, plan: Plan): Promise<Figures> {
  const { readsPerSecond, calm, outage, grace, ...settings } = plan
  const redis = await scenario.open()
  const database = new Database()
  const url = await database.listen()
  const servers = new Servers({ ...settings, redis: redis.connection, database: url })
  const traffic = new Traffic(servers, database)
  const stage = { servers, database, outage }
  try {
    await Promise.all(Array.from({ length: SERVERS }, () => servers.add()))
    if (!(await traffic.sharesPages())) throw new Error('The fleet never began to share pages')
    await traffic.start(readsPerSecond)
    const start = performance.now()
    await sleep(calm)
    const fault = performance.now()
    await redis.fault(stage)
    const faultEnd = performance.now()
    const back = await traffic.sharesPages()
    await redis.afterwards?.(stage)
    await sleep(Math.max(0, fault + outage - performance.now()))
    const after = Math.max(back ?? performance.now(), fault + outage)
    await sleep(calm + (scenario.aftermath ?? 0))
    const times = { start, fault, faultEnd, back, after, end: performance.now() }
    await traffic.stop()
    const offlineDuration = scenario.keepsRedis ? undefined : plan.offlineDuration
    return figuresOf(traffic.history, database.queries, times, grace, offlineDuration)
  } finally {
    await traffic.stop()
    await servers.close()
    database.close()
    await redis.close()
  }
}

function figuresOf(
  { reads, writes, failures }: History,
  queries: readonly number[],
  { start, fault, faultEnd, back, after, end }: Times,
  grace: number,
  duration: number | undefined,
): Figures {
  const offline = duration === undefined ? undefined : { from: fault, until: back ?? end, duration }
  const ages = reads.map((read) => ageOf(read, writes, grace, offline))
  const rate = (from: number, until: number): number =>
    (queries.filter((time) => time >= from && time < until).length * 1000) / (until - from)
  const resolved = writes.filter(({ resolvedAt }) => resolvedAt !== undefined).length
  const old = reads.filter((_, at) => ages[at] === 'old')
  const oldSamples = old.slice(0, MAX_SAMPLES).map((read) => {
    const [{ server, resolvedAt = 0 } = {}] = missedBy(read, writes, grace)
    const [late, at] = [read.beganAt - resolvedAt, read.beganAt - fault].map(Math.round)
    return `page ${read.page} from ${read.server}, ${late} ms after ${server} invalidated it and ${at} ms after the fault`
  })
  return {
    reads: reads.length,
    resolved,
    rejected: writes.length - resolved,
    old: old.length,
    oldSamples,
    offline: ages.filter((age) => age === 'offline').length,
    ofOtherRelease: reads.filter((read) => read.isOfOtherRelease).length,
    failures,
    runs: { before: rate(start, fault), during: rate(fault, after), after: rate(after, end) },
    recovery: back && back - faultEnd,
    slowest: reads.reduce((most, read) => Math.max(most, read.endedAt - read.beganAt), 0),
  }
}

/** The targets that a run has missed, in words. */
export function missedTargets(scenario: Scenario, plan: Plan, figures: Figures): string[] {
  const { reads, resolved, old, ofOtherRelease, failures, runs, recovery } = figures
  const missed: string[] = []
  if (reads === 0 || resolved === 0) missed.push('no read or no resolved invalidation to judge by')
  if (old > 0) missed.push(`${old} old pages`)
  if (ofOtherRelease > 0) missed.push(`${ofOtherRelease} pages of the other release`)
  if (failures.length > 0) missed.push(`${failures.length} failed requests (${failures[0]})`)
  const isOffline = plan.offlineDuration !== undefined && !scenario.keepsRedis
  if (isOffline && runs.during > MAX_LOAD * runs.before)
    missed.push(`${(runs.during / runs.before).toFixed(1)} times the usual handler runs`)
  if (recovery === undefined) missed.push('caching did not come back')
  else if (scenario.promotes && recovery > MAX_RECOVERY)
    missed.push(`caching came back ${(recovery / 1000).toFixed(1)} s after the promotion`)
  return missed
}
