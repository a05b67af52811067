// Measures server CPU per request, and fails on a wrong response. docs/performance.md has the method.
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { measureColdStarts } from './cold-start.js'
import { build } from './launch.js'
import { measureRow, type Plan } from './measure.js'
import { COLD_START, readOptions } from './options.js'
import { locate } from './processes.js'
import { summarise } from './report/profile.js'
import { describeSetup } from './report/setup.js'
import { coldStartTable, type Measured, memoryNotes, speedTable } from './report/tables.js'
import { type Contender, ROWS } from './rows.js'

const MAX_COLD_STARTS = 3

const options = readOptions()
if (!locate('wrk')) throw new Error('The benchmark needs wrk on the PATH')
build()
mkdirSync(options.out, { recursive: true })
const save = (name: string, text: string): void => writeFileSync(join(options.out, name), text)
const notes = new Set<string>()

function canRun({ app, needs }: Contender): boolean {
  if (options.without.includes(app)) return false
  if (!needs || locate(needs)) return true
  notes.add(`What needs ${needs} was left out, since it is not installed.`)
  return false
}

function profileSaver(row: string): Plan['onProfile'] {
  return ({ app }, profile) => {
    const name = `${row}.${app.replace('/', '-')}`
    save(`${name}.cpuprofile`, JSON.stringify(profile))
    save(`${name}.txt`, summarise(profile))
    console.error(`Wrote ${join(options.out, name)}.cpuprofile and .txt`)
  }
}

const measured: Measured[] = []
for (const [name, row] of Object.entries(ROWS)) {
  if (!options.only.includes(name) || !canRun(row.ours)) continue
  console.error(`Measuring ${name}`)
  const plan = { ...options, onProfile: options.profile ? profileSaver(name) : undefined }
  const results = await measureRow({ ...row, others: row.others.filter(canRun) }, plan)
  measured.push({ title: row.title, results })
  // A later row may fail.
  save('rounds.json', `${JSON.stringify(measured, null, 2)}\n`)
  save('results.md', `${speedTable(measured)}\n`)
}

const parts = measured.length > 0 ? [speedTable(measured), ...memoryNotes(measured)] : []
if (options.only.includes(COLD_START)) {
  console.error(`Measuring ${COLD_START}`)
  parts.push(coldStartTable(await measureColdStarts(Math.min(options.rounds, MAX_COLD_STARTS))))
}
const report = [...parts, ...notes, describeSetup(options)].join('\n\n')
save('results.md', `${report}\n`)
console.log(report)
