import { inspect, types } from 'node:util'

/** Column names in lower case and without underscores, the likeliest first. */
const TABLE_COLUMNS = ['tablename', 'table', 'tbl', 'tblname', 'name', 'relname']
const COUNTER_COLUMNS = [
  'version',
  'changeid',
  'counter',
  'changecounter',
  'changecount',
  'changes',
  'count',
  'revision',
  'rev',
  'seq',
  'value',
  'updatedat',
  'changedat',
]

/** Reads whatever a driver returned as counters, by table name in lower case. */
export function readCounters(result: unknown): Map<string, string> {
  const byTable = new Map<string, string[]>()
  for (const [table, counter] of pairsOf(result)) {
    const name = textOf(table)?.toLowerCase()
    const text = textOf(counter)
    if (name === undefined || text === undefined) unreadable([table, counter])
    const texts = byTable.get(name)
    if (texts) texts.push(text)
    else byTable.set(name, [text])
  }
  // A table may spread its counter over several rows, so that its writers do not queue for one.
  return new Map([...byTable].map(([name, texts]) => [name, texts.sort().join(' ')]))
}

function pairsOf(result: unknown): unknown[][] {
  if (types.isMap(result)) return [...result]
  if (Array.isArray(result)) {
    const [first] = result
    const isRowsAndFields = Array.isArray(first) && first.every(isRow)
    return (isRowsAndFields ? first : result).map(pairOf)
  }
  if (!isRow(result)) unreadable(result)
  const rows = [result.rows, result.recordset, result.results].find(Array.isArray)
  if (rows) return rows.map(pairOf)
  if (Object.prototype.toString.call(result) !== '[object Object]') unreadable(result)
  const isOneRow = typeof column(result, TABLE_COLUMNS) === 'string' && namedPair(result)
  return isOneRow ? [isOneRow] : Object.entries(result)
}

function pairOf(row: unknown): unknown[] {
  if (!isRow(row)) unreadable(row)
  const values = Object.values(row)
  const table = column(row, TABLE_COLUMNS)
  if (values.length === 2 && table !== undefined && values[1] === table) values.reverse()
  const isPair = values.length === 2 && (Array.isArray(row) || table !== undefined)
  return namedPair(row) ?? (isPair ? values : unreadable(row))
}

function namedPair(row: Record<string, unknown>): unknown[] | undefined {
  const pair = [column(row, TABLE_COLUMNS), column(row, COUNTER_COLUMNS)]
  return pair.includes(undefined) ? undefined : pair
}

function column(row: Record<string, unknown>, names: readonly string[]): unknown {
  const columns = new Map(
    Object.entries(row).map(([name, value]) => [name.toLowerCase().replaceAll('_', ''), value]),
  )
  return names.map((name) => columns.get(name)).find((value) => value !== undefined)
}

function isRow(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null
}

function textOf(value: unknown): string | undefined {
  if (types.isDate(value)) return String(value.getTime())
  if (types.isUint8Array(value)) return Buffer.from(value).toString('hex')
  const isCounter = typeof value === 'string' || typeof value === 'bigint' || Number.isFinite(value)
  return isCounter ? String(value) : undefined
}

function unreadable(got: unknown): never {
  const shown = inspect(got, { depth: 1, breakLength: Number.POSITIVE_INFINITY }).slice(0, 200)
  throw new Error(
    `the query gave ${shown}, expected rows with the columns table_name and version, ` +
      'or a Map or object of table to counter',
  )
}
