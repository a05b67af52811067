// Prints what the PostgreSQL triggers cost a writer: npm run bench:sql
import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { parseArgs, promisify } from 'node:util'
import pg from 'pg'
import { installPostgresTriggers, postgresChanges } from '../../src/dependencies/sql/index.js'
import { PostgresServer, program } from '../../test/support/postgres.js'
import { HOST } from '../../test/support/redis-process.js'

interface Variant {
  readonly title: string
  readonly database: string
  readonly isFollowed: boolean
}

const ROWS = 100_000
const TABLE = 'CREATE TABLE products (id int PRIMARY KEY, price int)'
const WRITE = `\\set id random(1, ${ROWS})\nUPDATE products SET price = price + 1 WHERE id = :id;\n`
const VARIANTS: readonly Variant[] = [
  { title: 'No triggers', database: 'plain', isFollowed: false },
  { title: 'Triggers', database: 'current', isFollowed: false },
  { title: 'Triggers, and a cache that follows', database: 'current', isFollowed: true },
  { title: 'Version 1 functions, and a cache', database: 'first', isFollowed: true },
]

const { values: flags } = parseArgs({
  options: {
    writers: { type: 'string', default: '1,8' },
    'no-fsync-writers': { type: 'string', default: '8' },
    rounds: { type: 'string', default: '7' },
    seconds: { type: 'string', default: '3' },
  },
})
let server = new PostgresServer()

function urlOf(database: string): string {
  return `postgres://postgres@${HOST}:${server.port}/${database}`
}

async function withPool<T>(database: string, work: (pool: pg.Pool) => Promise<T>): Promise<T> {
  const pool = new pg.Pool({ connectionString: urlOf(database) })
  try {
    return await work(pool)
  } finally {
    await pool.end()
  }
}

async function create(database: string, schema: string): Promise<void> {
  await withPool('postgres', (pool) => pool.query(`CREATE DATABASE ${database}`))
  await withPool(database, async (pool) => {
    await pool.query(schema)
    await pool.query(
      `INSERT INTO products SELECT generate_series(1, ${ROWS}), 0 ON CONFLICT DO NOTHING`,
    )
    await pool.query('VACUUM ANALYZE')
  })
}

function commitsPerSecond({ database, isFollowed }: Variant, writers: string): Promise<number> {
  return withPool(database, async (pool) => {
    const source = isFollowed ? postgresChanges({ pool }) : undefined
    source?.open({ changed: () => {}, report: console.error })
    await source?.stamp?.('products')
    const args = ['-n', '-f', '-', '-M', 'extended', '-c', writers, '-T', flags.seconds]
    const run = promisify(execFile)(program('pgbench'), [...args, urlOf(database)])
    run.child.stdin?.end(WRITE)
    const { stdout } = await run
    await source?.close?.()
    const rate = Number(/tps = ([\d.]+)/.exec(stdout)?.[1])
    if (rate > 0) return rate
    throw new Error(`pgbench committed nothing. Raise --seconds.\n${stdout}`)
  })
}

/** The median, with the lowest and the highest in brackets. */
function summary(numbers: readonly number[], unit: string): string {
  const sorted = numbers.map(Math.round).sort((a, b) => a - b)
  return `${sorted[sorted.length >> 1]}${unit} (${sorted[0]}–${sorted.at(-1)})`
}

/** Each round runs every variant, so that a change in the machine's load meets them all. */
async function row(writers: string): Promise<string[]> {
  const runs = VARIANTS.map((variant) => ({
    variant,
    rates: [] as number[],
    shares: [] as number[],
  }))
  for (let round = 0; round < Number(flags.rounds); round++) {
    let plain: number | undefined
    for (const { variant, rates, shares } of runs) {
      const rate = await commitsPerSecond(variant, writers)
      plain ??= rate
      rates.push(rate)
      shares.push((100 * rate) / plain)
    }
  }
  return runs.map(({ rates, shares }, index) =>
    index === 0 ? summary(rates, '/s') : summary(shares, '%'),
  )
}

function print(cells: readonly string[]): void {
  console.log(`| ${cells.join(' | ')} |`)
}

/** Gives the server's version. */
async function printRows(writers: string, fsync: boolean): Promise<string> {
  try {
    await server.open({ fsync })
    const first = new URL('../../test/fixtures/postgres-log-v1.sql', import.meta.url)
    await create('plain', TABLE)
    await create('first', readFileSync(first, 'utf8'))
    await create('current', TABLE)
    await withPool('current', (pool) => installPostgresTriggers({ pool, tables: 'products' }))
    for (const count of writers.split(','))
      print([fsync ? count : `${count}, no \`fsync\``, ...(await row(count))])
    const { rows } = await withPool('plain', (pool) => pool.query('SHOW server_version'))
    return rows[0].server_version
  } finally {
    await server.close()
  }
}

print(['Writers', ...VARIANTS.map(({ title }) => title)])
console.log(`|${'---|'.repeat(VARIANTS.length + 1)}`)
await printRows(flags.writers, true)
server = new PostgresServer()
const version = await printRows(flags['no-fsync-writers'], false)
console.log(`\nPostgreSQL ${version}, ${cpus().length} × ${cpus()[0]?.model}`)
