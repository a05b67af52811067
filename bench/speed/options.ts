import { parseArgs } from 'node:util'
import { count } from '../workload/arguments.js'
import { ROWS } from './rows.js'

export interface Options {
  readonly only: readonly string[]
  readonly without: readonly string[]
  readonly rounds: number
  readonly seconds: number
  readonly profile: boolean
  readonly out: string
}

export const COLD_START = 'cold'
const NAMES = [...Object.keys(ROWS), COLD_START]
const OTHERS = [...new Set(Object.values(ROWS).flatMap(({ others }) => others.map((o) => o.app)))]

const HELP = `npm run bench -- [options]

  --only a,b     The rows to run: ${NAMES.join(', ')}
  --without a,b  Servers to leave out: ${OTHERS.join(', ')}
  --rounds n     Windows for each server. Default: 7
  --seconds n    The length of a window. Default: 1
  --profile      Writes a CPU profile of each server, and its summary by function
  --out folder   Where results and profiles go. Default: bench/results`

export function readOptions(): Options {
  const { values } = parseArgs({
    options: {
      only: { type: 'string' },
      without: { type: 'string' },
      rounds: { type: 'string', default: '7' },
      seconds: { type: 'string', default: '1' },
      profile: { type: 'boolean', default: false },
      out: { type: 'string', default: 'bench/results' },
      help: { type: 'boolean' },
    },
  })
  if (values.help) {
    console.log(HELP)
    process.exit()
  }
  return {
    only: listed('only', values.only, NAMES) ?? NAMES,
    without: listed('without', values.without, OTHERS) ?? [],
    rounds: count('rounds', values.rounds),
    seconds: count('seconds', values.seconds),
    profile: values.profile,
    out: values.out,
  }
}

function listed(option: string, text: string | undefined, known: string[]): string[] | undefined {
  const names = text?.split(',')
  const unknown = names?.find((name) => !known.includes(name))
  if (unknown === undefined) return names
  throw new Error(`--${option} has no "${unknown}". It takes ${known.join(', ')}`)
}
