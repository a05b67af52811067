/** What a reader asks. Each answer is one text, which passes any type parser of the app's. */
import { literal } from './names.js'
import { KEPT_ENTRIES, LOCKS, LOG_COMMENT, MAX_KEYS, TRIGGERS } from './postgres-schema.js'

/** Entries beyond the kept ones at which a fold is due. */
const FOLD_EVERY = 1000

export interface Status {
  readonly comment: string | null
  readonly snapshot: string
  /** Tells one cluster's transaction ids from another's. Empty where the role may not read it. */
  readonly cluster: string
  readonly hasSilentWriters: boolean
}

export interface WatchedTable {
  readonly relation: string
  readonly schema: string
  readonly table: string
  readonly isOnPath: boolean
  readonly setup: string
}

export interface Look {
  readonly snapshot: string
  readonly tables: readonly WatchedTable[]
  /** Without `keys`, any row may have changed. */
  readonly changes: readonly { relation: string; keys: string[] | null }[]
  /** The number of new log entries. */
  readonly entries: number
  readonly isFoldDue: boolean
}

export interface Backend {
  readonly pid: number
  readonly showsCluster: boolean
}

const NEXT_TXID = 'txid_snapshot_xmax(txid_current_snapshot())'

export const BACKEND = `
  SELECT json_build_object(
    'pid', pg_backend_pid(),
    'showsCluster', coalesce(has_function_privilege(to_regprocedure('pg_control_system()'), 'EXECUTE'), false)
  )::text AS answer`

/** Two statements: the silent writers that the first finds gone have ended before the snapshot. */
export function status(showsCluster: boolean): string {
  return `
    SELECT json_build_object(
      'hasSilentWriters', NOT pg_try_advisory_xact_lock(${LOCKS.silentWriters})
    )::text AS answer;
    SELECT json_build_object(
      'comment', ${LOG_COMMENT},
      'snapshot', txid_current_snapshot()::text,
      'cluster', ${showsCluster ? '(SELECT system_identifier::text FROM pg_control_system())' : "''"}
    )::text AS answer`
}

export function lookSince(snapshot: string): string {
  return look(unseenBy(snapshot))
}

export function lookBack(milliseconds: number): string {
  return look(`written_at > statement_timestamp() - interval '${Math.ceil(milliseconds)} ms'`)
}

/** Whether the table, or one of `rows`, changed after `snapshot`, or `snapshot` is yet to come. */
export function hasChanged(snapshot: string, relation: string, rows?: readonly string[]): string {
  const ofRows = rows ? `keys IS NULL OR keys && ARRAY[${rows.map(literal).join(', ')}]` : 'true'
  return `
    SELECT to_json(txid_snapshot_xmax(${literal(snapshot)}) > ${NEXT_TXID} OR EXISTS (
      SELECT FROM output_cache.log WHERE relation = ${literal(relation)}::oid
        AND ${unseenBy(snapshot)} AND txid < ${NEXT_TXID} AND (${ofRows})
    ))::text AS answer`
}

function unseenBy(snapshot: string): string {
  const text = literal(snapshot)
  return `(
    txid >= txid_snapshot_xmax(${text})
    OR txid = ANY (ARRAY(SELECT txid_snapshot_xip(${text})))
    OR (folded AND txid >= txid_snapshot_xmin(${text}))
  )`
}

/** `setup` differs once a trigger has been replaced or switched off, even for a moment. */
const WATCHED_TABLES = `
  SELECT c.oid::text AS relation, n.nspname AS schema, c.relname AS table,
    pg_table_is_visible(c.oid) AS "isOnPath",
    left(md5(string_agg(t.oid || ' ' || t.xmin, ' ' ORDER BY t.oid)), 12) AS setup
  FROM pg_trigger t
  JOIN pg_class c ON c.oid = t.tgrelid
  JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE t.tgfoid = to_regprocedure('output_cache.record()') AND t.tgenabled IN ('O', 'A')
    AND NOT EXISTS (SELECT FROM pg_inherits WHERE c.oid IN (inhrelid, inhparent))
  GROUP BY c.oid, n.nspname, c.relname
  HAVING count(*) = ${Object.keys(TRIGGERS).length}`

/**
 * One statement, so that all of it is true of one snapshot. Entries in the future were restored
 * from another cluster's dump: they are no news, and a fold removes them.
 */
function look(isNew: string): string {
  return `
    WITH entries AS (
      SELECT relation, keys FROM output_cache.log WHERE ${isNew} AND txid < ${NEXT_TXID}
    ), news AS (
      SELECT DISTINCT relation, key FROM entries LEFT JOIN LATERAL unnest(keys) AS key ON true
    ), changes AS (
      SELECT relation::text,
        CASE WHEN count(*) = count(key) AND count(*) <= ${MAX_KEYS * 5} THEN array_agg(key) END AS keys
      FROM news GROUP BY relation
    )
    SELECT json_build_object(
      'snapshot', txid_current_snapshot()::text,
      'tables', (SELECT coalesce(json_agg(w), '[]') FROM (${WATCHED_TABLES}) w),
      'changes', (SELECT coalesce(json_agg(c), '[]') FROM changes c),
      'entries', (SELECT count(*) FROM entries),
      'isFoldDue', coalesce(
        (SELECT max(txid) FROM output_cache.log) >= ${NEXT_TXID}
        OR (SELECT max(id) FROM output_cache.log) - (SELECT min(id) FROM output_cache.log WHERE NOT folded)
          >= ${KEPT_ENTRIES + FOLD_EVERY},
        false
      )
    )::text AS answer`
}
