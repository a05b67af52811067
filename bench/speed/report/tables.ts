import { table, whole } from '../../workload/table.js'
import type { ColdStart, ColdStarts } from '../cold-start.js'
import type { Result } from '../measure.js'
import { medianOf, quantile } from './statistics.js'

export interface Measured {
  readonly title: string
  /** This package comes first. */
  readonly results: readonly Result[]
}

const MIB = 2 ** 20

export function speedTable(measured: readonly Measured[]): string {
  const lines = measured.flatMap(({ title, results }) =>
    results.map((result, index) => {
      const { contender, rounds } = result
      return [
        index === 0 ? title : '',
        index === 0 ? `**${contender.label}**` : contender.label,
        rounds[0]?.encoding ?? '',
        whole(medianOf(rounds, ({ cpu }) => cpu)),
        whole(medianOf(rounds, ({ perSecond }) => perSecond)),
        index === 0 ? '' : comparison(results[0] as Result, result),
      ]
    }),
  )
  return table(['Work', 'Server', 'Encoding', 'CPU µs', 'Requests/s', 'This package has'], lines)
}

/** The median of the rounds' ratios, and the range of their middle half. */
function comparison(ours: Result, other: Result): string {
  const isCost = other.contender.outcome === 'rendered'
  const ratios = ours.rounds.map(({ cpu }, round) => {
    const theirs = other.rounds[round]?.cpu ?? Number.NaN
    return isCost ? cpu / theirs : theirs / cpu
  })
  const [low, median, high] = [0.25, 0.5, 0.75].map((share) => quantile(ratios, share).toFixed(2))
  return `${median}× its ${isCost ? 'cost' : 'speed'} (${low} to ${high})`
}

export function memoryNotes(measured: readonly Measured[]): string[] {
  return measured
    .flatMap(({ results }) => results.flatMap(({ memory }) => memory ?? []))
    .map(
      ({ cap, grown }) =>
        `The full store, with a cap of ${whole(cap / MIB)} MiB, took ${whole(grown / MIB)} MiB of heap and buffers.`,
    )
}

const COLD_FIGURES: Readonly<Record<string, (start: ColdStart) => number>> = {
  'Median latency, ms': ({ latencies }) => quantile(latencies, 0.5),
  'p99 latency, ms': ({ latencies }) => quantile(latencies, 0.99),
  'p99 event-loop delay, ms': ({ delay }) => delay.p99,
  'Longest delay, ms': ({ delay }) => delay.max,
  'Done after, ms': ({ time }) => time,
  'Pages stored with encodings': ({ encoded }) => encoded,
}

export function coldStartTable(starts: ColdStarts): string {
  const lines = Object.entries(COLD_FIGURES).map(([name, value]) => [
    name,
    ...starts.map(({ rounds }) => whole(medianOf(rounds, value))),
  ])
  return table(['Cold start', ...starts.map(({ contender }) => contender.label)], lines)
}
