// Counts hits, renders and wrong responses on a shop's traffic. docs/performance.md has the method.
import { parseArgs } from 'node:util'
import { count } from '../workload/arguments.js'
import { table, whole } from '../workload/table.js'
import { CACHES } from './caches.js'
import { askTwin, measure, type Result } from './measure.js'
import { EIGHT_SPELLINGS, TWO_SPELLINGS, traffic } from './traffic.js'

const { values } = parseArgs({
  options: {
    seed: { type: 'string', default: '1' },
    requests: { type: 'string', default: '20000' },
  },
})
const size = { seed: count('seed', values.seed), requests: count('requests', values.requests) }
const percent = (part: number, all: number): string => `${((100 * part) / all).toFixed(1)}%`

for (const languages of [TWO_SPELLINGS, EIGHT_SPELLINGS]) {
  const twin = await askTwin(traffic({ ...size, pages: 1000, languages }))
  const row = (label: string, { hits, renders, wrong }: Result): string[] => [
    label,
    percent(hits, twin.anonymous),
    percent(hits, twin.perfect.hits),
    whole(renders),
    whole(wrong),
  ]
  const rows = [row('A perfect key', twin.perfect)]
  for (const { label, mount } of Object.values(CACHES)) {
    rows.push(row(label, await measure(twin, mount())))
  }
  console.log(
    `${whole(size.requests)} requests, ${whole(twin.anonymous)} of them anonymous, ` +
      `with ${languages.length} values of Accept-Language\n`,
  )
  console.log(`${table(['Cache', 'Hits', 'Of perfect', 'Handler runs', 'Wrong'], rows)}\n`)
}
