/**
 * The fleet checker. It prints a Markdown table, and exits with 1 if a target is missed.
 * Usage: npm run check:fleet -- [scenario...] [--rate 100|200|300] [--without invalidation|release]
 */
import { availableParallelism, loadavg } from 'node:os'
import { parseArgs } from 'node:util'
import { check, type Figures, missedTargets, type Plan } from './check.js'
import { SCENARIOS, type Scenario, type ScenarioName } from './scenarios.js'

/** In milliseconds. An outage outlasts `maxSilence`, for which memory is trusted anyway. */
const PLAN = { calm: 4000, outage: 8000, grace: 100 }
const OFFLINE_DURATION = 30_000

const COLUMNS = [
  'Fault',
  '`offlineDuration`',
  'Reads',
  'Invalidations resolved, rejected',
  'Old pages',
  'Offline pages',
  'Failed requests',
  'Runs a second before, during, after',
  'Caching back',
  'Slowest read',
]

const seconds = (milliseconds: number): string => `${(milliseconds / 1000).toFixed(1)} s`
const printRow = (cells: unknown[]): void => console.log(`| ${cells.join(' | ')} |`)

function cellsOf({ title }: Scenario, { offlineDuration }: Plan, figures: Figures): unknown[] {
  const { before, during, after } = figures.runs
  return [
    title,
    offlineDuration ? `${offlineDuration / 1000} s` : 'none',
    figures.reads,
    `${figures.resolved}, ${figures.rejected}`,
    figures.old + figures.ofOtherRelease,
    offlineDuration ? figures.offline : '',
    figures.failures.length,
    [before, during, after].map(Math.round).join(', '),
    figures.recovery === undefined ? 'never' : seconds(figures.recovery),
    seconds(figures.slowest),
  ]
}

function oneOf<Name extends string>(names: readonly Name[], given: string): Name {
  if (names.includes(given as Name)) return given as Name
  console.error(`"${given}" is not one of: ${names.join(', ')}`)
  return process.exit(2)
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { without: { type: 'string' }, rate: { type: 'string', default: '300' } },
})
const all = Object.keys(SCENARIOS) as ScenarioName[]
const names = positionals.length > 0 ? positionals.map((name) => oneOf(all, name)) : all
const without =
  values.without === undefined ? undefined : oneOf(['invalidation', 'release'], values.without)
const readsPerSecond = Number(oneOf(['100', '200', '300'], values.rate))

printRow(COLUMNS)
console.log(`|${'---|'.repeat(COLUMNS.length)}`)
const missed: string[] = []
const loads: number[] = []
for (const name of names) {
  const scenario: Scenario = SCENARIOS[name]
  for (const offlineDuration of scenario.keepsRedis ? [undefined] : [undefined, OFFLINE_DURATION]) {
    const plan = { ...PLAN, readsPerSecond, offlineDuration, without }
    const figures = await check(scenario, plan)
    loads.push(loadavg()[0] ?? 0)
    printRow(cellsOf(scenario, plan, figures))
    const run = offlineDuration ? `${name} with offlineDuration` : name
    missed.push(...missedTargets(scenario, plan, figures).map((target) => `${run}: ${target}`))
    missed.push(...figures.oldSamples.map((sample) => `  ${sample}`))
  }
}
const load = [Math.min(...loads), Math.max(...loads)].map((each) => each.toFixed(1)).join(' to ')
console.log(
  `\nIn ${Math.round(process.uptime())} s on Node ${process.versions.node} and ${availableParallelism()} cores, at a load average of ${load}.`,
)
console.log(`${missed.join('\n') || 'Every target is met.'}`)
process.exitCode = missed.length > 0 ? 1 : 0
