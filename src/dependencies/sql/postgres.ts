import { andThen, isPromise, type MaybePromise } from '../../maybe-promise.js'
import { conflict, type Duration, object } from '../../options/check.js'
import type { ChangeSource, ChangeSourceHost } from '../source.js'
import { Follower, period } from './follower.js'
import { parseName, spellingsOf, tableName } from './names.js'
import { PostgresLink, type PostgresPool, postgresPool } from './postgres-link.js'
import {
  FIND_LOG,
  HAS_CHANGED,
  isInstalled,
  LOOK_BACK_MILLISECONDS,
  LOOK_SINCE_SNAPSHOT,
} from './postgres-schema.js'
import { Verdicts } from './verdicts.js'

/** Milliseconds between two folds of the log, for writers whose isolation level allows them none. */
const FOLD_INTERVAL = 60_000
/** Stamps that may wait for the database at once. Any more count as changed. */
const MAX_CHECKS = 4096

export interface PostgresChangesOptions {
  /** Your `Pool` from `pg`. One of its connections is kept until the cache is closed. */
  pool: PostgresPool
  /** The time between two looks while no notification comes. Default: 1 second. */
  interval?: Duration
  /** How long a look may take before the database counts as down. Default: 3 seconds. */
  timeout?: Duration
}

interface WatchedTable {
  readonly relation: string
  readonly schema: string
  readonly table: string
  readonly isOnPath: boolean
  readonly setup: string
}

interface Look {
  readonly snapshot: string
  readonly tables: readonly WatchedTable[]
  /** Without `keys`, any row may have changed. */
  readonly changes: readonly { relation: string; keys: string[] | null }[]
}

/** A change source for tables on which `installPostgresTriggers` has been run. */
export function postgresChanges(options: PostgresChangesOptions): ChangeSource {
  const check = object({ pool: postgresPool, interval: period, timeout: period })
  const given = check(options, 'postgresChanges')
  const pool = postgresPool(given.pool, 'postgresChanges.pool')
  if (pool.options?.max === 1)
    conflict('postgresChanges.pool', 'has max: 1, and listening would take that one connection')
  return new PostgresChanges(pool, given.interval ?? 1000, given.timeout ?? 3000)
}

class PostgresChanges implements ChangeSource {
  private readonly follower: Follower
  private readonly verdicts = new Verdicts()
  private readonly checks = new Map<string, Promise<boolean>>()
  private lastCheck: Promise<unknown> = Promise.resolve()
  private link: PostgresLink | undefined
  /** By each name that a dependency may use. */
  private tables: Map<string, WatchedTable> | undefined
  /** The host has been told of every change that this snapshot sees. */
  private snapshot: string | undefined
  private openedAt = 0
  private foldedAt = 0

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
    this.foldedAt = this.openedAt
    this.follower.open(host)
  }

  close(): void {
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
        const stamp = `${table.setup} ${this.snapshot}`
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
    const { row } = parseName(name)
    const asOf = this.verdicts.now
    const values = [stamp.split(' ')[1], table.relation, row ? spellingsOf(row) : null]
    if ((await this.hold(link.rows(HAS_CHANGED, values))).length > 0) return false
    this.verdicts.confirm(`${stamp} ${name}`, asOf)
    return true
  }

  private hold<T>(answer: MaybePromise<T>): MaybePromise<T> {
    return isPromise(answer) && this.link ? this.link.hold(answer) : answer
  }

  private async look(host: ChangeSourceHost, signal: AbortSignal): Promise<void> {
    // `pool.end()` waits for this connection.
    if (this.pool.ending) return this.close()
    const link = this.link ?? (await this.connect(signal))
    // With no look before this one, a caller may be waiting for it with nothing else to wait on.
    const look = await (this.tables ? this.read(link) : link.hold(this.read(link)))
    if (signal.aborted) return
    this.take(look, host)
    if (look && performance.now() - this.foldedAt > FOLD_INTERVAL) {
      this.foldedAt = performance.now()
      await link.rows('SELECT output_cache.fold()').catch((error) => host.report(error))
    }
  }

  private async connect(signal: AbortSignal): Promise<PostgresLink> {
    const link = new PostgresLink(await this.pool.connect(), {
      notified: () => void this.follower.refresh(),
      failed: (error) => this.follower.fail(error),
    })
    if (signal.aborted) link.end()
    signal.throwIfAborted()
    this.link = link
    await link.hold(link.listen())
    return link
  }

  private async read(link: PostgresLink): Promise<Look | undefined> {
    if (!isInstalled(await link.rows(FIND_LOG))) return undefined
    // At the start, only a change since then can have overtaken a render. Stamps cover the rest.
    const [row] = await (this.snapshot === undefined
      ? link.rows<{ look: string }>(LOOK_BACK_MILLISECONDS, [performance.now() - this.openedAt])
      : link.rows<{ look: string }>(LOOK_SINCE_SNAPSHOT, [this.snapshot]))
    return row && JSON.parse(row.look)
  }

  private take(look: Look | undefined, host: ChangeSourceHost): void {
    const tables = new Map<string, WatchedTable>()
    for (const each of look?.tables ?? []) {
      tables.set(tableName(each), each)
      if (each.isOnPath) tables.set(tableName({ schema: undefined, table: each.table }), each)
    }
    const before = this.tables ?? tables
    const wentBack = !!look && !!this.snapshot && endOf(look.snapshot) < endOf(this.snapshot)
    this.tables = tables
    this.snapshot = look?.snapshot
    if (wentBack) {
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
