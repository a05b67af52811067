import { andThen, type MaybePromise } from '../../maybe-promise.js'
import { callback, type Duration, object } from '../../options/check.js'
import type { ChangeSource, ChangeSourceHost } from '../source.js'
import { readCounters } from './counters.js'
import { Follower, period } from './follower.js'
import { parseName } from './names.js'

const SELECT = 'SELECT table_name, version FROM output_cache_changes'

/** The options of `pollChanges`. */
export interface PollChangesOptions {
  /**
   * Runs `sql`, or a query of your own, for each table's change counter. It may give rows,
   * `{ rows }`, `[rows, fields]`, or a Map or object of table to counter.
   */
  query: (sql: string) => unknown
  /** The time between two polls. In seconds, or text such as `'2s'`. Default: 1 second. */
  interval?: Duration
  /**
   * How long a poll may take before the database counts as down. In seconds, or text such as
   * `'2s'`. Default: 5 seconds.
   */
  timeout?: Duration
}

/**
 * A change source for any SQL database, from a table of counters that writers increase.
 *
 * @example
 * const shop = pollChanges({ query: (sql) => pool.query(sql), interval: '500ms' })
 * const cache = createOutputCache({ databases: { shop } })
 */
export function pollChanges(options: PollChangesOptions): ChangeSource {
  const query = callback<PollChangesOptions['query']>()
  const given = object({ query, interval: period, timeout: period })(options, 'pollChanges')
  return new PollChanges(
    query(given.query, 'pollChanges.query'),
    given.interval ?? 1000,
    given.timeout ?? 5000,
  )
}

class PollChanges implements ChangeSource {
  private readonly follower: Follower
  private counters: Map<string, string> | undefined
  private startedBlind = false

  constructor(
    private readonly query: PollChangesOptions['query'],
    interval: number,
    timeout: number,
  ) {
    this.follower = new Follower({
      name: 'pollChanges',
      interval,
      timeout,
      look: (host, signal) => this.look(host, signal).then(() => ({})),
      lost: () => {
        this.startedBlind = this.counters === undefined
      },
    })
  }

  open(host: ChangeSourceHost): void {
    this.follower.open(host)
  }

  close(): void {
    this.follower.close()
  }

  /** A counter says nothing of rows, so a row goes with its table. */
  namesOf(name: string): string[] {
    return [counterName(name)]
  }

  /** The last counter polled, not a newer one: the render may have read before that change. */
  stamp(name: string): MaybePromise<string> {
    return this.follower.whenUp(() => {
      const table = counterName(name)
      const counter = this.counters?.get(table)
      if (counter !== undefined) return counter
      throw new Error(
        `pollChanges has no counter for the table "${table}", so it would never see a change. ` +
          'Add a row for it to the counter table.',
      )
    })
  }

  isCurrent(name: string, stamp: string): MaybePromise<boolean> {
    const counter = (): string | undefined => this.counters?.get(counterName(name))
    return andThen(this.follower.isUp(), (isUp) => {
      // Another process may have polled since this one did.
      const isAhead = isUp && Number(stamp) > Number(counter())
      return andThen(isAhead ? this.follower.refresh() : undefined, () => {
        return isUp && counter() === stamp
      })
    })
  }

  private async look(host: ChangeSourceHost, signal: AbortSignal): Promise<void> {
    const { query } = this
    const counters = readCounters(await query(SELECT))
    if (signal.aborted) return
    const before = this.counters
    this.counters = counters
    if (before === undefined) {
      // A render under way may have read from before these counters, and nothing can tell.
      if (this.startedBlind) host.changed()
      return
    }
    for (const table of new Set([...before.keys(), ...counters.keys()]))
      if (before.get(table) !== counters.get(table)) host.changed(table)
  }
}

function counterName(name: string): string {
  const { schema, table } = parseName(name)
  return (schema === undefined ? table : `${schema}.${table}`).toLowerCase()
}
