/**
 * Triggers append to a log, so no writer waits for another's row, and a rollback takes its entry
 * with it. A reader's place in the log is a transaction snapshot: ids and times are handed out
 * before the commit, so a slow transaction would slip in behind either. NOTIFY only says "look".
 */
export const CHANNEL = 'output_cache'
/** Of the log's columns and their meaning. It stands in the log's comment. */
const FORMAT = 1
/** A statement that changes more rows counts as a change to all of them. */
export const MAX_KEYS = 100
/** Entries that the log keeps in full. Older ones are folded into one for each table. */
export const KEPT_ENTRIES = 10_000
/**
 * Milliseconds after a log entry during which writers may leave out NOTIFY, because every reader
 * that has seen the entry keeps looking. Installed triggers and running readers both rely on it.
 */
export const SILENCE = 250

const LOCK_SPACE = 1_868_787_043

/** The arguments of the advisory lock functions. No lock outlasts its transaction. */
export const LOCKS = {
  /** The installer of release 0.1 holds this one for its session, which a pooler may never end. */
  sessionInstaller: `${LOCK_SPACE}, 1`,
  fold: `${LOCK_SPACE}, 2`,
  /** Shared by the open transactions that may commit without NOTIFY. */
  silentWriters: `${LOCK_SPACE}, 3`,
  installer: `${LOCK_SPACE}, 4`,
} as const

export const TRIGGERS: Readonly<Record<string, readonly [event: string, referencing: string]>> = {
  output_cache_insert: ['INSERT', 'REFERENCING NEW TABLE AS new_rows'],
  output_cache_update: ['UPDATE', 'REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows'],
  output_cache_delete: ['DELETE', 'REFERENCING OLD TABLE AS old_rows'],
  output_cache_truncate: ['TRUNCATE', ''],
}

export const CREATE_LOG = `
  CREATE TABLE output_cache.log (
    id bigserial PRIMARY KEY,
    txid bigint NOT NULL DEFAULT txid_current(),
    relation oid NOT NULL,
    keys text[],
    folded boolean NOT NULL DEFAULT false,
    written_at timestamptz NOT NULL DEFAULT clock_timestamp()
  );
  COMMENT ON TABLE output_cache.log IS 'http-output-cache format ${FORMAT}';
  CREATE INDEX ON output_cache.log (txid);
  CREATE INDEX ON output_cache.log (txid) WHERE folded`

/** A column for a select list. It is null without a log, and a dump may have lost the comment. */
export const LOG_COMMENT = `(
  SELECT coalesce(obj_description(oid, 'pg_class'), '') FROM pg_class
  WHERE oid = to_regclass('output_cache.log')
)`

/** Takes `LOG_COMMENT`. Throws for a log that this release could misread. */
export function isInstalled(comment: string | null): boolean {
  if (comment === null) return false
  const [, format = 1] = /format (\d+)/.exec(comment) ?? []
  if (Number(format) <= FORMAT) return true
  throw new Error(`a later release has written output_cache.log in format ${format}`)
}
