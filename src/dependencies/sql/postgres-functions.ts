import { literal, quote } from './names.js'
import { CHANNEL, KEPT_ENTRIES, LOCKS, MAX_KEYS, SILENCE } from './postgres-schema.js'

/** Of the two functions. It stands in the text of `record`, which every dump keeps. */
const VERSION = 2
/** Entries since the last fold, beyond which a new entry takes the place of an older one. */
export const MAX_UNFOLDED = 100_000
/** Entries that one fold takes, at most. */
const MAX_FOLD = 200_000
/** Names of key columns that get queries with a cached plan. Others are planned at each write. */
const MAX_COMPILED_KEYS = 32
/** One entry in this many notifies in any case, for readers of release 0.1, which do not follow up. */
const NOTIFY_EVERY = 256
/** With this many entries within `SILENCE`, even writers that do not overlap leave out NOTIFY. */
export const BUSY_ENTRIES = 100

/** Version 1 has no mark. */
function versionOf(recordSource: string): number {
  return Number(/http-output-cache functions (\d+)/.exec(recordSource)?.[1] ?? 1)
}

/** Whether installing for these key columns would improve on the `record` that is in place. */
export function isOutdated(recordSource: string, keys: readonly string[]): boolean {
  return versionOf(recordSource) <= VERSION && recordSource !== record(keys)
}

/** The functions run with their owner's rights, so that writers and readers need no grant. */
export function createFunctions(keys: readonly string[]): string[] {
  const definer = 'LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp'
  // A plan that was cached while the log was small must still be quick when it is large.
  const byIndex = 'SET enable_seqscan = off SET enable_bitmapscan = off'
  return [
    CREATE_FOLD_MARK,
    `CREATE OR REPLACE FUNCTION output_cache.fold() RETURNS void ${definer} AS ${literal(FOLD)}`,
    `CREATE OR REPLACE FUNCTION output_cache.record() RETURNS trigger ${definer} ${byIndex}
      AS ${literal(record(keys))}`,
    'REVOKE ALL ON FUNCTION output_cache.record() FROM PUBLIC',
  ]
}

/** The id of the newest entry at the last fold. Reading a sequence takes no part in a transaction. */
const CREATE_FOLD_MARK = `DO $$ BEGIN
  IF to_regclass('output_cache.folded_at') IS NOT NULL THEN RETURN; END IF;
  CREATE SEQUENCE output_cache.folded_at;
  EXECUTE format('ALTER SEQUENCE output_cache.folded_at OWNER TO %s',
    (SELECT relowner::regrole FROM pg_class WHERE oid = 'output_cache.log'::regclass));
  ALTER SEQUENCE output_cache.folded_at OWNED BY output_cache.log.folded;
  PERFORM setval('output_cache.folded_at', (SELECT coalesce(max(id), 1) FROM output_cache.log));
END $$`

/** Only readers call it, in a transaction of their own. */
const FOLD = `
DECLARE
  newest bigint;
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN RETURN; END IF;
  IF NOT pg_try_advisory_xact_lock(${LOCKS.fold}) THEN RETURN; END IF;
  -- A committed entry of a transaction that has yet to begin came from another cluster's dump.
  DELETE FROM output_cache.log WHERE txid >= txid_snapshot_xmax(txid_current_snapshot())
    AND txid IS DISTINCT FROM txid_current_if_assigned();
  SELECT max(id) INTO newest FROM output_cache.log;
  PERFORM setval('output_cache.folded_at', newest);
  WITH gone AS (
    DELETE FROM output_cache.log WHERE id = ANY (ARRAY(
      SELECT id FROM output_cache.log
      WHERE (folded OR id <= newest - ${KEPT_ENTRIES})
        AND txid < txid_snapshot_xmin(txid_current_snapshot())
      LIMIT ${MAX_FOLD} FOR UPDATE SKIP LOCKED
    ))
    RETURNING *
  )
  INSERT INTO output_cache.log (id, txid, relation, folded, written_at)
  SELECT min(id), max(txid), relation, true, max(written_at) FROM gone
  WHERE relation IN (SELECT oid FROM pg_class) GROUP BY relation;
END`

/**
 * PL/pgSQL prepares each expression anew in each transaction, so the path of a small write has few.
 * Its query for keys has a cached plan, since planning one costs more than the write does.
 */
function record(keys: readonly string[]): string {
  const compiled = [...new Set(keys)].sort().slice(0, MAX_COMPILED_KEYS)
  const branches = compiled.map((key) => {
    const select = forEachEvent((tables) => `${selectKeys(quote(key), tables)} ${INTO_KEYS}`)
    return `TG_ARGV[0] = ${literal(key)} THEN${select}`
  })
  const known = branches.length > 0 ? `IF ${branches.join('\n    ELSIF ')}\n    END IF` : 'NULL'
  return `
-- http-output-cache functions ${VERSION}
DECLARE
  -- Null stands for all rows.
  changed text[];
  key_type regtype;
  entry bigint;
BEGIN
  BEGIN
    ${known};
    IF (key_type = ANY ('{int2, int4, int8, text, varchar, uuid}'::regtype[])
      AND cardinality(changed) > 0 AND ${KEYS_FIT}) IS NOT TRUE
    THEN${READ_OTHER_KEYS}
    END IF;
  -- A key column that has been renamed or dropped must not fail the write.
  EXCEPTION WHEN undefined_column THEN${RETURN_IF_NO_ROWS}
  END;
  entry := nextval('output_cache.log_id_seq');${NOTIFY}${KEEP_BOUND}
  INSERT INTO output_cache.log (id, relation, keys) VALUES (entry, TG_RELID, changed);
  RETURN NULL;
END`
}

/** `TRUNCATE` has no rows to read. */
function forEachEvent(statement: (tables: readonly string[]) => string): string {
  return `
      IF TG_OP = 'UPDATE' THEN ${statement(['old_rows', 'new_rows'])};
      ELSIF TG_OP = 'INSERT' THEN ${statement(['new_rows'])};
      ELSIF TG_OP = 'DELETE' THEN ${statement(['old_rows'])};
      END IF;`
}

/** The CASE is never run. It gives the column's type, and for a domain the type underneath. */
function selectKeys(column: string, tables: readonly string[], select = 'SELECT'): string {
  const keys = tables.map((table) => `SELECT r.${column}::text FROM ${table} r`).join(' UNION ALL ')
  return `SELECT
        ARRAY(${select} k FROM (${keys}) touched (k) LIMIT ${MAX_KEYS + 1}),
        pg_typeof(CASE WHEN false THEN (SELECT r.${column} FROM ${tables[0]} r) END)`
}

const INTO_KEYS = 'INTO changed, key_type'

const KEYS_FIT = `cardinality(changed) <= ${MAX_KEYS} AND array_position(changed, NULL) IS NULL
      AND octet_length(changed::text) <= 8000`

const RETURN_IF_NO_ROWS = forEachEvent(
  ([table]) => `IF NOT EXISTS (SELECT FROM ${table}) THEN RETURN NULL; END IF`,
)

const READ_DISTINCT_KEYS = forEachEvent((tables) => {
  const query = literal(selectKeys('%1$I', tables, 'SELECT DISTINCT'))
  return `EXECUTE format(${query}, TG_ARGV[0]) ${INTO_KEYS}`
})

/** Whether another session might print a key otherwise than this one, so that it names no row. */
const IS_AMBIGUOUS = `CASE
        WHEN key_type = ANY ('{timestamptz, money}'::regtype[]) THEN true
        WHEN key_type = ANY ('{date, timestamp}'::regtype[]) THEN current_setting('DateStyle') NOT LIKE 'ISO%'
        WHEN key_type = ANY ('{float4, float8}'::regtype[]) THEN current_setting('extra_float_digits')::int < 1
        WHEN key_type = 'interval'::regtype THEN current_setting('IntervalStyle') <> 'postgres'
        WHEN key_type = 'bytea'::regtype THEN current_setting('bytea_output') <> 'hex'
        -- Arrays, composites, ranges and geometric types may hold any of these.
        ELSE (SELECT typcategory IN ('A', 'C', 'R', 'G') FROM pg_type WHERE oid = key_type)
      END`

/** For a key without a cached plan, one of a rarer type, and many values, which may repeat. */
const READ_OTHER_KEYS = `
      IF TG_NARGS = 0 THEN${RETURN_IF_NO_ROWS}
      ELSIF (${KEYS_FIT}) IS NOT TRUE THEN${READ_DISTINCT_KEYS}
      END IF;
      IF cardinality(changed) = 0 THEN RETURN NULL; END IF;
      IF NOT (${KEYS_FIT}) OR (${IS_AMBIGUOUS}) THEN changed := NULL; END IF;`

const IS_RECENT = `clock_timestamp() - written_at BETWEEN '0' AND '${SILENCE} ms'`

/** Whether readers are sure to look again: see `Pace`. The lock is taken before the clock is read. */
const IS_FOLLOWED = `CASE WHEN pg_try_advisory_xact_lock_shared(${LOCKS.silentWriters})
        THEN ${IS_RECENT} END`

/** Reading the log would make serializable writers abort each other. */
const MAY_BE_SILENT = `entry % ${NOTIFY_EVERY} <> 0
      AND current_setting('transaction_isolation') <> 'serializable'`

/**
 * NOTIFY wakes every listener and makes transactions commit one at a time. A writer leaves it out
 * where the log grows quickly or another writer is at work.
 */
const NOTIFY = `
  IF (
    SELECT CASE WHEN ${IS_RECENT} THEN ${IS_FOLLOWED} END
    FROM output_cache.log WHERE id = entry - ${BUSY_ENTRIES} AND ${MAY_BE_SILENT}
  ) IS NOT TRUE THEN
    IF (
      SELECT CASE
        -- An earlier statement of this transaction has made the choice.
        WHEN txid = txid_current() THEN true
        -- The entry before this one is committed, so no other writer is at work.
        WHEN id = entry - 1 THEN false
        ELSE ${IS_FOLLOWED}
      END
      FROM output_cache.log WHERE id > entry - 1000 AND ${MAY_BE_SILENT}
      ORDER BY id DESC LIMIT 1
    ) IS NOT TRUE THEN NOTIFY ${CHANNEL}; END IF;
  END IF;`

const OVERFLOW = `coalesce(pg_sequence_last_value('output_cache.folded_at'), 0) + ${MAX_UNFOLDED}`

/** A snapshot that misses the deleted entry also misses the new one, which covers all rows. */
const KEEP_BOUND = `
  -- No reader is folding. At a stricter level, a clash over a row would abort the writer.
  IF entry > ${OVERFLOW}
    AND current_setting('transaction_isolation') = 'read committed'
  THEN
    changed := NULL;
    DELETE FROM output_cache.log WHERE id = (
      SELECT id FROM output_cache.log WHERE id > (SELECT ${OVERFLOW})
        AND relation = TG_RELID ORDER BY id DESC LIMIT 1 FOR UPDATE SKIP LOCKED
    );
  END IF;`
