import { andThen, isPromise, type MaybePromise } from '../../maybe-promise.js'
import { conflict, type Duration, object } from '../../options/check.js'
import type { ChangeSource, ChangeSourceHost } from '../source.js'
import { Follower, type NextLook, period } from './follower.js'
import { parseName, spellingsOf, tableName } from './names.js'
import { beforeEnd, PostgresLink, type PostgresPool, postgresPool } from './postgres-link.js'
import { Pace } from './postgres-pace.js'
import {
  hasChanged,
  type Look,
  lookBack,
  lookSince,
  type Status,
  type WatchedTable,
} from './postgres-queries.js'
import { CHANNEL, isInstalled } from './postgres-schema.js'
import { Verdicts } from './verdicts.js'

/** Milliseconds between two folds of the log, at least, and after one that failed. */
const FOLD_PAUSE = 1000
const FAILED_FOLD_PAUSE = 60_000
/** Stamps that may wait for the database at once. Any more count as changed. */
const MAX_CHECKS = 4096

/** The options of `postgresChanges`. */
export interface PostgresChangesOptions {
  /** Your `Pool` from `pg`. One of its connections is kept until it or the cache is closed. */
  pool: PostgresPool
  /**
   * The time between two looks while nothing is written. In seconds, or text such as `'2s'`.
   * Default: 1 second.
   */
  interval?: Duration
  /**
   * How long a look may take before the database counts as down. In seconds, or text such as
   * `'2s'`. Default: 3 seconds.
   */
  timeout?: Duration
}

/**
 * A change source for tables on which `installPostgresTriggers` has been run.
 *
 * @example
 * const cache = createOutputCache({ databases: { shop: postgresChanges({ pool }) } })
 */
export function postgresChanges(options: PostgresChangesOptions): ChangeSource {
  const check = object({ pool: postgresPool, interval: period, timeout: period })
  const given = check(options, 'postgresChanges')
  const pool = postgresPool(given.pool, 'postgresChanges.pool')
  if (pool.options?.max === 1)
    conflict(
      'postgresChanges.pool',
      'has max: 1, and following the log would take that one connection',
    )
  return new PostgresChanges(pool, given.interval ?? 1000, given.timeout ?? 3000)
}

class PostgresChanges implements ChangeSource {
  private readonly follower: Follower
  private readonly verdicts = new Verdicts()
  private readonly pace = new Pace()
  private readonly checks = new Map<string, Promise<boolean>>()
  private lastCheck: Promise<unknown> = Promise.resolve()
  private link: PostgresLink | undefined
  /** By each name that a dependency may use. */
  private tables: Map<string, WatchedTable> | undefined
  /** The host has been told of every change that this snapshot sees. */
  private snapshot: string | undefined
  private cluster = ''
  private openedAt = 0
  private isFoldDue = false
  private foldsAt = 0
  private leavePool: (() => void) | undefined

  constructor(
    private readonly pool: PostgresPool,
    interval: number,
    timeout: number,
  ) {
    this.follower = new Follower({
      name: 'postgresChanges',
      interval,
      timeout,
      look: (host, signal) => this.look(host, signal),
      lost: () => this.disconnect(),
    })
  }

  open(host: ChangeSourceHost): void {
    this.openedAt ||= performance.now()
    this.follower.open(host)
    this.leavePool = beforeEnd(this.pool, () => this.close())
  }

  close(): void {
    this.leavePool?.()
    this.follower.close()
    this.disconnect()
  }

  /** `table:` stands for every row. */
  namesOf(name: string): string[] {
    const parsed = parseName(name)
    const table = tableName(parsed)
    if (parsed.row === undefined) return [table]
    return ['', ...spellingsOf(parsed.row)].map((row) => `${table}:${row}`)
  }

  /** The last look's snapshot, not a newer one: the render may have read before a later change. */
  stamp(name: string): MaybePromise<string> {
    return andThen(this.tableOf(name), (table) =>
      this.follower.whenUp(() => {
        if (table === undefined) throw unwatched(name)
        const stamp = `${table.setup} ${this.snapshot} ${this.cluster}`
        this.verdicts.confirm(`${stamp} ${name}`, this.verdicts.now)
        return stamp
      }),
    )
  }

  isCurrent(name: string, stamp: string): MaybePromise<boolean> {
    const key = `${stamp} ${name}`
    return andThen(this.tableOf(name), (table) => {
      if (table === undefined || !stamp.startsWith(`${table.setup} `)) return false
      if (this.verdicts.holds(key, this.namesOf(name))) return true
      if (!this.checks.has(key) && this.checks.size < MAX_CHECKS) {
        // They take turns, so that a look never waits behind more than one of them.
        const check = this.lastCheck.then(() => this.check(table, name, stamp))
        this.lastCheck = check.catch(() => {}).then(() => this.checks.delete(key))
        this.checks.set(key, check)
      }
      return this.checks.get(key) ?? false
    })
  }

  /** `undefined` while the database is down, and for a table without triggers. */
  private tableOf(name: string): MaybePromise<WatchedTable | undefined> {
    const table = tableName(parseName(name))
    return this.hold(
      andThen(this.follower.isUp(), (isUp) => {
        if (!isUp) return undefined
        // The triggers may have been installed a moment ago.
        return (
          this.tables?.get(table) ?? this.follower.refresh().then(() => this.tables?.get(table))
        )
      }),
    )
  }

  private async check(table: WatchedTable, name: string, stamp: string): Promise<boolean> {
    const { link } = this
    if (link === undefined) return false
    // A stamp of release 0.1 names no cluster.
    const [, snapshot = '', cluster] = stamp.split(' ')
    if (cluster && this.cluster && cluster !== this.cluster) return false
    const { row } = parseName(name)
    const asOf = this.verdicts.now
    const query = hasChanged(snapshot, table.relation, row ? spellingsOf(row) : undefined)
    if (await this.hold(link.ask<boolean>(query))) return false
    this.verdicts.confirm(`${stamp} ${name}`, asOf)
    return true
  }

  private hold<T>(answer: MaybePromise<T>): MaybePromise<T> {
    return isPromise(answer) && this.link ? this.link.hold(answer) : answer
  }

  private async look(host: ChangeSourceHost, signal: AbortSignal): Promise<NextLook> {
    // The pool may have been ended through a reference to `end` from before `open`.
    if (this.pool.ending) this.close()
    signal.throwIfAborted()
    const link = this.link ?? (await this.connect(signal))
    const startedAt = performance.now()
    const reading = this.read(link, host, signal)
    // With no look before this one, a caller may be waiting for it with nothing else to wait on.
    const found = await (this.tables ? reading : link.hold(reading))
    const next = this.pace.after({ ...found, startedAt, isListening: link.isListening })
    // If this fails for want of a connection, the next look reports it.
    if (next.announces) link.run(`NOTIFY ${CHANNEL}`).catch(() => {})
    if (!this.isFoldDue) return next
    if (startedAt >= this.foldsAt) this.fold(link, host)
    return { ...next, within: next.within ?? FOLD_PAUSE }
  }

  private async connect(signal: AbortSignal): Promise<PostgresLink> {
    const link = new PostgresLink(await this.pool.connect(), {
      notified: () => {
        this.pace.notified()
        this.follower.nudge()
      },
      failed: (error) => this.follower.fail(error),
    })
    if (signal.aborted) link.end()
    signal.throwIfAborted()
    this.link = link
    await link.hold(link.open())
    this.pace.connected()
    return link
  }

  private async read(
    link: PostgresLink,
    host: ChangeSourceHost,
    signal: AbortSignal,
  ): Promise<{ entries: number; hasSilentWriters: boolean }> {
    const status = await link.status()
    const { hasSilentWriters } = status
    // With an equal snapshot, no transaction has ended since the last look.
    if (status.snapshot === this.snapshot && status.cluster === this.cluster)
      return { entries: 0, hasSilentWriters }
    // At the start, only a change since then can have overtaken a render. Stamps cover the rest.
    const query = this.snapshot
      ? lookSince(this.snapshot)
      : lookBack(performance.now() - this.openedAt)
    const look = isInstalled(status.comment) ? await link.ask<Look>(query) : undefined
    signal.throwIfAborted()
    this.take(look, status, host)
    return { entries: look?.entries ?? 0, hasSilentWriters }
  }

  /** No caller waits for it. */
  private fold(link: PostgresLink, host: ChangeSourceHost): void {
    this.isFoldDue = false
    this.foldsAt = performance.now() + FOLD_PAUSE
    link.run('SELECT output_cache.fold()').catch((error) => {
      if (link !== this.link) return
      this.foldsAt = performance.now() + FAILED_FOLD_PAUSE
      host.report(error)
    })
  }

  private take(look: Look | undefined, { cluster }: Status, host: ChangeSourceHost): void {
    const tables = new Map<string, WatchedTable>()
    for (const each of look?.tables ?? []) {
      tables.set(tableName(each), each)
      if (each.isOnPath) tables.set(tableName({ schema: undefined, table: each.table }), each)
    }
    const before = this.tables ?? tables
    const isOtherHistory =
      !!look &&
      !!this.snapshot &&
      (cluster !== this.cluster || endOf(look.snapshot) < endOf(this.snapshot))
    this.tables = tables
    this.snapshot = look?.snapshot
    this.cluster = cluster
    this.isFoldDue = look?.isFoldDue ?? false
    if (isOtherHistory) {
      // A restored backup, or a standby that took over and lacks the last transactions.
      this.verdicts.forget()
      host.changed()
    }
    const changes = new Map(look?.changes.map(({ relation, keys }) => [relation, keys]))
    for (const name of new Set([...before.keys(), ...tables.keys()])) {
      const table = tables.get(name)
      const keys =
        table && table.setup === before.get(name)?.setup ? changes.get(table.relation) : null
      if (keys === undefined) continue
      for (const changed of [name, ...(keys ?? ['']).map((key) => `${name}:${key}`)]) {
        this.verdicts.changed(changed)
        host.changed(changed)
      }
    }
  }

  private disconnect(): void {
    this.link?.end()
    this.link = undefined
  }
}

/** The first transaction id that a snapshot has not seen the start of. */
function endOf(snapshot: string): bigint {
  return BigInt(snapshot.split(':')[1] ?? 0)
}

function unwatched(name: string): Error {
  const table = tableName(parseName(name))
  return new Error(
    `the table "${table}" has no working change triggers, so a change would go unseen. ` +
      'Check its spelling and letter case, and run installPostgresTriggers for it.',
  )
}
