import type { Link } from './link.js'
import type { Route } from './routes/route.js'

class UnsentRead {
  constructor(
    readonly codec: unknown,
    readonly result: Promise<unknown>,
    readonly send: () => void,
  ) {}
}

/**
 * Makes calls take effect in the order in which they were made. The connection alone does not: a
 * cluster has several, and a script that the server does not know has to be sent twice.
 */
export class CallOrder {
  /** The latest unfinished write of each key. */
  private readonly writes = new Map<string, Promise<unknown>>()
  /** In a cluster, the unfinished reads of each key: a write could overtake their second step. */
  private readonly reads = new Map<string, Set<Promise<unknown>>>()
  /** Settles when every invalidation made so far is confirmed or has opened the breaker. */
  private invalidations: Promise<unknown> | undefined
  private unsent = new Map<string, UnsentRead>()

  constructor(
    private readonly route: Route,
    private readonly link: Link,
  ) {}

  /** Runs `work` after the invalidations made so far, and the writes of `key`. */
  async after<T>(key: string | undefined, work: () => Promise<T>): Promise<T> {
    const write = key === undefined ? undefined : this.writes.get(key)
    if (write || this.invalidations) await Promise.all([write, this.invalidations])
    const starting = this.link.ready()
    if (starting) await starting
    return await work()
  }

  /** Waits for the end of this turn of the event loop, so that reads of a key share one command. */
  read<T>(key: string, codec: unknown, work: () => Promise<T>): Promise<T> {
    const shared = this.unsent.get(key)
    if (shared && shared.codec === codec) return shared.result as Promise<T>
    if (shared || !this.link.isUp) return this.sendRead(key, work)
    if (this.unsent.size === 0) setImmediate(() => this.sendReads())
    let send = (): void => {}
    const result = new Promise<T>((resolve) => {
      send = () => resolve(this.sendRead(key, work))
    })
    this.unsent.set(key, new UnsentRead(codec, result, send))
    return result
  }

  write<T>(key: string, work: () => Promise<T>): Promise<T> {
    this.sendReads()
    const reads = this.reads.get(key)
    const earlier = reads && Promise.allSettled(reads)
    const result = this.after(key, earlier ? () => earlier.then(work) : work)
    const finish = (): void => {
      if (this.writes.get(key) === finished) this.writes.delete(key)
    }
    const finished = result.then(finish, finish)
    this.writes.set(key, finished)
    return result
  }

  invalidation<T>(work: () => Promise<T>): Promise<T> {
    this.sendReads()
    const result = work()
    const finished: Promise<void> = Promise.allSettled([this.invalidations, result]).then(() => {
      if (this.invalidations === finished) this.invalidations = undefined
    })
    this.invalidations = finished
    return result
  }

  /** Settles when the writes and invalidations made so far have. */
  async drained(): Promise<void> {
    this.sendReads()
    await Promise.all([this.invalidations, ...this.writes.values()])
  }

  sendReads(): void {
    if (this.unsent.size === 0) return
    const reads = this.unsent
    this.unsent = new Map()
    // One system call for all of them.
    const socket = reads.size > 1 ? this.route.socket : undefined
    socket?.cork()
    for (const read of reads.values()) read.send()
    socket?.uncork()
  }

  private sendRead<T>(key: string, work: () => Promise<T>): Promise<T> {
    const result = this.after(key, work)
    if (!this.route.shards) return result
    const reads = this.reads.get(key) ?? new Set()
    this.reads.set(key, reads.add(result))
    return result.finally(() => {
      reads.delete(result)
      if (reads.size === 0) this.reads.delete(key)
    })
  }
}
