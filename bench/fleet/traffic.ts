import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Database } from './database.js'
import type { History } from './history.js'
import type { Server, Servers } from './servers.js'

export const PAGES = 40
/** In milliseconds. Requests leave on time, whether or not the earlier ones have been answered. */
const READ_INTERVAL = 10
const WRITE_INTERVAL = 100
const PROBE_INTERVAL = 50
/** One round of probes could pass by luck, in a cluster that has lost a master. */
const PASSES_IN_A_ROW = 5
const PROBE_TIMEOUT = 30_000

/** Readers ask random servers for random pages. Writers change the pages in turn. */
export class Traffic {
  readonly history: History = { reads: [], writes: [], failures: [] }
  private readonly timers: NodeJS.Timeout[] = []
  private readonly pending = new Set<Promise<unknown>>()

  constructor(
    private readonly servers: Servers,
    private readonly database: Database,
  ) {}

  /** Puts every page in every server's memory, and then starts the readers and writers. */
  async start(readsPerSecond: number): Promise<void> {
    for (const server of this.servers.active) {
      await Promise.all(Array.from({ length: PAGES }, (_, n) => server.ask('GET', `/pages/${n}`)))
    }
    let writes = 0
    const read = (): void => {
      for (let n = 0; n < (readsPerSecond * READ_INTERVAL) / 1000; n++)
        this.track(this.read(Math.floor(Math.random() * PAGES)))
    }
    this.timers.push(
      setInterval(read, READ_INTERVAL),
      setInterval(() => this.track(this.write(writes++ % PAGES)), WRITE_INTERVAL),
    )
  }

  async stop(): Promise<void> {
    for (const timer of this.timers) clearInterval(timer)
    await Promise.all(this.pending)
  }

  /**
   * Resolves with the time from which each server's new pages reach the next server, or with
   * `undefined` if that does not happen. Pages that are kept offline cannot pass this.
   */
  async sharesPages(): Promise<number | undefined> {
    const end = performance.now() + PROBE_TIMEOUT
    let passes: number[] = []
    while (passes.length < PASSES_IN_A_ROW) {
      if (performance.now() > end) return undefined
      passes = (await this.probe()) ? [...passes, performance.now()] : []
      await sleep(PROBE_INTERVAL)
    }
    return passes[0]
  }

  private async probe(): Promise<boolean> {
    const { active } = this.servers
    const results = active.map(async (server, at) => {
      const next = active[(at + 1) % active.length] as Server
      const path = `/probes/${randomUUID()}`
      try {
        return (await server.ask('GET', path)) === (await next.ask('GET', path))
      } catch (error) {
        this.history.failures.push(String(error))
        return false
      }
    })
    return (await Promise.all(results)).every(Boolean)
  }

  private async read(page: number): Promise<void> {
    const beganAt = performance.now()
    const { server, body } = await this.servers.ask('GET', `/pages/${page}`)
    const { value, release }: { value: number; release: string } = JSON.parse(body)
    this.history.reads.push({
      page,
      server: server.name,
      beganAt,
      endedAt: performance.now(),
      value,
      isOfOtherRelease: release !== server.release,
    })
  }

  private async write(page: number): Promise<void> {
    const value = this.database.increment(page)
    const { server, body } = await this.servers.ask('POST', `/pages/${page}/changed`)
    const resolvedAt = body === 'resolved' ? performance.now() : undefined
    this.history.writes.push({ page, server: server.name, value, resolvedAt })
  }

  private track(work: Promise<void>): void {
    const tracked = work
      .catch((error) => this.history.failures.push(String(error)))
      .finally(() => this.pending.delete(tracked))
    this.pending.add(tracked)
  }
}
