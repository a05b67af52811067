import { setTimeout as sleep } from 'node:timers/promises'
import { type Check, invalid, list, object, text } from '../../options/check.js'
import { parseName, quote } from './names.js'
import { createFunctions, isOutdated } from './postgres-functions.js'
import { type PostgresClient, type PostgresPool, postgresPool } from './postgres-link.js'
import {
  CHANNEL,
  CREATE_LOG,
  isInstalled,
  LOCKS,
  LOG_COMMENT,
  TRIGGERS,
} from './postgres-schema.js'

/** Milliseconds to wait for an installer of release 0.1, whose lock a pooler may keep for good. */
const SESSION_LOCK_WAIT = 2000

/** `table` or `schema.table`. `key` is the column that names a row; by default, the primary key. */
export type PostgresTable = string | { table: string; key?: string }

/** The options of `installPostgresTriggers` and `uninstallPostgresTriggers`. */
export interface PostgresTriggerOptions {
  /** Your `Pool` from `pg`, for a role that owns the tables. */
  pool: PostgresPool
  /** A list, or names in one string with `,` or `;` between them. */
  tables: string | readonly PostgresTable[]
}

interface Table {
  readonly given: string
  readonly quoted: string
  readonly key: string | undefined
}

interface Description {
  readonly isPlain: boolean
  readonly key: string | null
  readonly argument: string
  readonly working: number
}

interface Installation {
  readonly comment: string | null
  readonly hasSchema: boolean
  /** The text of `record`, if this role may replace the functions. */
  readonly source: string | null
  /** The key columns of the tables that have triggers. */
  readonly keys: readonly string[]
}

/** Gives the statements that are still to be run. */
type Step = (client: PostgresClient) => string[] | Promise<string[]>

const INSTALLATION = `
  SELECT json_build_object(
    'comment', ${LOG_COMMENT},
    'hasSchema', to_regnamespace('output_cache') IS NOT NULL,
    'source', (
      SELECT prosrc FROM pg_proc WHERE oid = to_regprocedure('output_cache.record()')
        AND pg_has_role(proowner, 'USAGE') AND has_schema_privilege(pronamespace, 'CREATE')
        AND has_schema_privilege(proowner, pronamespace, 'CREATE')
    ),
    'keys', ARRAY(
      SELECT DISTINCT convert_from(btrim(tgargs, decode('00', 'hex')), getdatabaseencoding())
      FROM pg_trigger WHERE tgfoid = to_regprocedure('output_cache.record()') AND tgnargs = 1
    )
  )::text AS installation`

const DESCRIBE = `
  SELECT json_build_object(
    'isPlain', c.relkind = 'r'
      AND NOT EXISTS (SELECT FROM pg_inherits WHERE c.oid IN (inhrelid, inhparent)),
    'key', a.attname,
    'argument', coalesce(quote_literal(a.attname), ''),
    'working', (
      SELECT count(*) FROM pg_trigger
      WHERE tgrelid = c.oid AND tgfoid = to_regprocedure('output_cache.record()') AND tgenabled = 'A'
        AND tgargs = coalesce(convert_to(a.attname, getdatabaseencoding()) || decode('00', 'hex'), '')
    )
  )::text AS description
  FROM pg_class c
  LEFT JOIN pg_index i ON i.indrelid = c.oid AND i.indisprimary AND i.indnkeyatts = 1
  LEFT JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0
    AND CASE WHEN $2::text IS NULL THEN a.attnum = i.indkey[0] ELSE a.attname = $2::text END
  WHERE c.oid = to_regclass($1)`

/**
 * Creates the schema `output_cache` and the triggers that `postgresChanges` needs. It updates the
 * functions of an earlier release and leaves the rest alone, so every process may call it at its start.
 *
 * @example
 * await installPostgresTriggers({ pool, tables: ['products', { table: 'reviews', key: 'product_id' }] })
 */
export async function installPostgresTriggers(options: PostgresTriggerOptions): Promise<void> {
  const name = 'installPostgresTriggers'
  const given = object({ pool: postgresPool, tables })(options, name)
  const wanted = given.tables ?? invalid(`${name}.tables`, undefined, 'a list of tables')
  const option = `${name}.tables`
  await inTurn(postgresPool(given.pool, `${name}.pool`), [
    async (client) => {
      const keys: string[] = []
      for (const table of wanted) {
        const { key } = await describe(client, table, option)
        if (key !== null) keys.push(key)
      }
      return createLog(client, keys)
    },
    ...wanted.map(
      (table): Step =>
        async (client) => {
          const { argument, working } = await describe(client, table, option)
          if (working === Object.keys(TRIGGERS).length) return []
          return [...dropTriggers(table.quoted), ...createTriggers(table.quoted, argument)]
        },
    ),
  ])
}

/**
 * Removes the triggers from `tables`. Without `tables`, removes all that was ever installed.
 *
 * @example
 * await uninstallPostgresTriggers({ pool, tables: ['reviews'] })
 */
export async function uninstallPostgresTriggers(
  options: Pick<PostgresTriggerOptions, 'pool'> & Partial<PostgresTriggerOptions>,
): Promise<void> {
  const name = 'uninstallPostgresTriggers'
  const given = object({ pool: postgresPool, tables })(options, name)
  const steps = given.tables?.map(
    ({ quoted }): Step =>
      () =>
        dropTriggers(quoted),
  )
  await inTurn(postgresPool(given.pool, `${name}.pool`), steps ?? [dropEverything])
}

const tables: Check<Table[]> = (value, option) =>
  (Array.isArray(value) ? value : list(value, option)).map((each): Table => {
    const entry = typeof each === 'string' ? { table: each } : each
    const { table, key } = object({ table: text, key: text })(entry, option)
    const given = text(table, `${option}.table`)
    return {
      given,
      key,
      quoted: quoteTable(given) ?? invalid(option, given, "'table' or 'schema.table'"),
    }
  })

function quoteTable(name: string): string | undefined {
  try {
    const { schema, table, row } = parseName(name)
    if (row !== undefined) return undefined
    return schema === undefined ? quote(table) : `${quote(schema)}.${quote(table)}`
  } catch {
    return undefined
  }
}

async function describe(
  client: PostgresClient,
  { given, quoted, key }: Table,
  option: string,
): Promise<Description> {
  const [row] = (await client.query(DESCRIBE, [quoted, key ?? null])).rows
  if (!row) invalid(option, given, 'a table that exists (letter case counts)')
  const found: Description = JSON.parse((row as { description: string }).description)
  // A write to a partition, or through its parent, fires the statement triggers of only that one.
  if (!found.isPlain)
    invalid(option, given, 'a plain table: not a view, and without partitions or inheritance')
  if (key !== undefined && found.key === null) invalid(`${option}.key`, key, `a column of ${given}`)
  return found
}

/** Replacing the functions leaves the triggers, and so every stamp, as they are. */
async function createLog(client: PostgresClient, newKeys: readonly string[]): Promise<string[]> {
  const [row] = (await client.query(INSTALLATION)).rows
  const found: Installation = JSON.parse((row as { installation: string }).installation)
  const keys = [...found.keys, ...newKeys]
  if (isInstalled(found.comment))
    return found.source !== null && isOutdated(found.source, keys) ? createFunctions(keys) : []
  // IF NOT EXISTS would ask for the right to create a schema even where there is one.
  const schema = found.hasSchema ? [] : ['CREATE SCHEMA output_cache']
  return [...schema, CREATE_LOG, ...createFunctions(keys)]
}

function dropEverything(): string[] {
  return [
    'DROP FUNCTION IF EXISTS output_cache.record(), output_cache.fold() CASCADE',
    'DROP TABLE IF EXISTS output_cache.log',
    // The schema stays if it holds anything of the user's.
    `DO $$ BEGIN DROP SCHEMA IF EXISTS output_cache;
      EXCEPTION WHEN dependent_objects_still_exist OR insufficient_privilege THEN NULL; END $$`,
  ]
}

function dropTriggers(table: string): string[] {
  return Object.keys(TRIGGERS).map((name) => `DROP TRIGGER IF EXISTS ${name} ON ${table}`)
}

function createTriggers(table: string, argument: string): string[] {
  return Object.entries(TRIGGERS).flatMap(([name, [event, referencing]]) => [
    `CREATE TRIGGER ${name} AFTER ${event} ON ${table} ${referencing}
      FOR EACH STATEMENT EXECUTE FUNCTION output_cache.record(${argument})`,
    // Bulk loaders switch ordinary triggers off with session_replication_role.
    `ALTER TABLE ${table} ENABLE ALWAYS TRIGGER ${name}`,
  ])
}

/**
 * One installer works at a time. Each step has a transaction of its own: holding the lock on one
 * table while waiting for the next could deadlock with the app's writers.
 */
async function inTurn(pool: PostgresPool, steps: readonly Step[]): Promise<void> {
  const client = await pool.connect()
  // A lost connection also rejects the query under way, and an unheard event would end the process.
  client.on('error', () => {})
  const deadline = performance.now() + SESSION_LOCK_WAIT
  try {
    for (const step of steps) {
      // At this level, the step sees what the installer before it has committed.
      await client.query('BEGIN ISOLATION LEVEL READ COMMITTED')
      if ((await step(client)).length > 0) {
        await lock(client, deadline)
        await client.query([...(await step(client)), `NOTIFY ${CHANNEL}`].join(';\n'))
      }
      await client.query('COMMIT')
    }
  } finally {
    // Ending the connection rolls back whatever a failure has left open.
    client.release(true)
  }
}

async function lock(client: PostgresClient, deadline: number): Promise<void> {
  await client.query(`SELECT pg_advisory_xact_lock(${LOCKS.installer})`)
  const attempt = `SELECT 1 WHERE pg_try_advisory_xact_lock(${LOCKS.sessionInstaller})`
  while ((await client.query(attempt)).rows.length === 0 && performance.now() < deadline)
    await sleep(50)
}
