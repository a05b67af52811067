import assert from 'node:assert/strict'
import { type Reply, textOf } from '../workload/client.js'
import type { Load } from './load.js'
import type { Contender, Outcome } from './rows.js'
import type { Counts } from './server/main.js'
import { CONNECTIONS } from './workloads.js'

/** For each outcome: whether the handler runs, and the statistic in which this package counts it. */
const OUTCOMES = {
  hit: { renders: false, counter: 'hits' },
  early: { renders: false, counter: 'earlyHits' },
  stored: { renders: true, counter: 'stores' },
  bypass: { renders: true, counter: 'bypasses' },
  rendered: { renders: true, counter: undefined },
} as const satisfies Record<Outcome, object>

/** Headers such as `Age` change their length during a run, and encoded pages differ a little. */
const SLACK_BYTES = 96

/** Checks that a response is `page`, and has what helmet, cors and compression give it. */
export function verifyReply(reply: Reply, page: string, isEncoded: boolean): void {
  const { status, headers } = reply
  assert.equal(status, 200, `The status was ${status}`)
  const encoding = headers['content-encoding'] ?? 'identity'
  assert.match(
    encoding,
    isEncoded ? /^(br|gzip|zstd)$/ : /^identity$/,
    `The encoding was ${encoding}`,
  )
  assert.ok(textOf(reply) === page, 'The body was wrong')
  assert.match(headers['content-type'] ?? '', /^text\/html/, 'The type was wrong')
  assert.equal(headers['x-content-type-options'], 'nosniff', 'A security header was missing')
  assert.equal(headers['access-control-allow-origin'], '*', 'The CORS header was missing')
}

/** Checks that a ceiling sends what this package sent. Only the date may differ. */
export function verifySame(reply: Reply, ours: Reply): void {
  assert.deepEqual({ ...reply.headers, date: '' }, { ...ours.headers, date: '' })
  assert.ok(reply.body.equals(ours.body), 'The bytes were not those of this package')
}

export interface Window {
  readonly load: Load
  readonly before: Counts
  readonly after: Counts
  /** Of one response that was checked in full. */
  readonly wireBytes: number
}

/** Checks every response of a measured window, by the counts of the client and of the server. */
export function verifyWindow(
  { app, outcome = 'hit' }: Contender,
  { load, before, after, wireBytes }: Window,
): void {
  const { responses, bytes, errors } = load
  // The client does not wait for the responses that are under way when its time is up.
  function aboutAll(count: number, what: string): void {
    const isClose = count > 0 && Math.abs(count - responses) <= 2 * CONNECTIONS
    assert.ok(isClose, `${count} ${what} for ${responses} responses`)
  }

  assert.ok(responses > 0, 'Nothing was answered')
  assert.equal(errors, 0, `${errors} requests failed`)
  assert.ok(
    Math.abs(bytes - responses * wireBytes) <= responses * SLACK_BYTES + CONNECTIONS * wireBytes,
    `${bytes} bytes are not ${responses} responses of ${wireBytes}`,
  )

  const { renders, counter } = OUTCOMES[outcome]
  const rendered = after.renders - before.renders
  // apicache-plus runs the handler for a client that hung up, as all do when a window ends.
  const strays = app === 'express/apicachePlus' ? CONNECTIONS : 0
  if (renders) aboutAll(rendered, 'renders')
  else assert.ok(rendered <= strays, `The handler ran ${rendered} times`)

  if (counter && before.stats && after.stats) {
    aboutAll(after.stats[counter] - before.stats[counter], counter)
    assert.equal(after.stats.errors, before.stats.errors, 'The cache reported errors')
  }
}
