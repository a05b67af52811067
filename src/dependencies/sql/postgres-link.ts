import { type Check, callback, conflict } from '../../options/check.js'
import { BACKEND, type Backend, type Status, status } from './postgres-queries.js'
import { CHANNEL } from './postgres-schema.js'

/** What is used of a client from `pg`. */
export interface PostgresClient {
  query(text: string, values?: unknown[]): Promise<{ rows: unknown[] }>
  on(event: 'error' | 'notification', listener: (argument: unknown) => void): unknown
  release(destroy?: boolean): void
}

/** What is used of a `Pool` from `pg`. */
export interface PostgresPool {
  connect(): Promise<PostgresClient>
  readonly ending?: boolean
  readonly options?: { readonly max?: number | undefined }
}

interface Socket {
  ref?(): void
  unref?(): void
  destroy?(): void
}

export const postgresPool: Check<PostgresPool> = (value, option) => {
  callback()((value as Partial<PostgresPool> | undefined)?.connect, `${option}.connect`)
  // The value is not shown, because a client holds its password.
  if ('connectionParameters' in (value as object))
    conflict(option, 'is a pg.Client, which is one connection. Pass a pg.Pool')
  return value as PostgresPool
}

/**
 * Calls `listener` when `pool.end()` is called, and returns its undoing. A pool has no event for
 * that, and waits for every connection that is checked out.
 */
export function beforeEnd(pool: PostgresPool, listener: () => void): () => void {
  const end: unknown = Reflect.get(pool, 'end')
  if (typeof end !== 'function') return () => {}
  let heard: (() => void) | undefined = listener
  function endAfterListener(this: unknown, ...args: unknown[]): unknown {
    heard?.()
    return Reflect.apply(end as () => unknown, this, args)
  }
  Reflect.set(pool, 'end', endAfterListener)
  return () => {
    heard = undefined
    if (Reflect.get(pool, 'end') === endAfterListener) Reflect.set(pool, 'end', end)
  }
}

/** One of the pool's connections, kept for reading the log. Its only state is a direct LISTEN. */
export class PostgresLink {
  isListening = false
  private showsCluster = false
  private queue: Promise<unknown> = Promise.resolve()
  private waiting = 0
  private hasEnded = false

  constructor(
    private readonly client: PostgresClient,
    events: { notified(): void; failed(error: unknown): void },
  ) {
    client.on('notification', () => this.hasEnded || events.notified())
    client.on('error', (error) => this.hasEnded || events.failed(error))
    this.socket?.unref?.()
  }

  /**
   * A pooler greets its client with a process id of its own making. Behind one, LISTEN would stay
   * on a server connection that the app gets next.
   */
  async open(): Promise<void> {
    const { pid, showsCluster } = await this.ask<Backend>(BACKEND)
    this.showsCluster = showsCluster
    if (pid !== (this.client as { processID?: number }).processID) return
    await this.run(`LISTEN ${CHANNEL}`)
    this.isListening = true
  }

  async status(): Promise<Status> {
    const [writers, rest] = await this.run(status(this.showsCluster))
    return { ...answerIn<Status>(writers), ...answerIn<Status>(rest) }
  }

  /** For a query that gives JSON text in the column `answer`. */
  async ask<Answer>(query: string): Promise<Answer> {
    const [row] = await this.run(query)
    return answerIn(row)
  }

  /**
   * Statements in one message share a transaction, and so a pooler's server connection. Under a
   * stricter default level, reading the log could make the app's own transactions fail.
   */
  async run(statement: string): Promise<unknown[]> {
    const text = `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${statement}`
    // One query at a time: `pg` has deprecated its own queue.
    const results = this.queue.then(() => this.client.query(text))
    this.queue = results.catch(() => {})
    return [await results].flat().flatMap(({ rows }) => rows)
  }

  /** Keeps the process alive for as long as a caller waits for `answer`. */
  async hold<T>(answer: Promise<T>): Promise<T> {
    this.waiting++
    this.socket?.ref?.()
    try {
      return await answer
    } finally {
      if (--this.waiting === 0) this.socket?.unref?.()
    }
  }

  /** The connection is not reused: it may listen, and it may be dead. */
  end(): void {
    if (this.hasEnded) return
    this.hasEnded = true
    this.client.release(true)
    // The pool would wait for a frozen server to say goodbye.
    this.socket?.destroy?.()
  }

  private get socket(): Socket | undefined {
    return (this.client as { connection?: { stream?: Socket } }).connection?.stream
  }
}

function answerIn<Answer>(row: unknown): Answer {
  return JSON.parse((row as { answer: string }).answer)
}
