import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'

/** Milliseconds from reading a value to answering with it, so that some renders straddle a write. */
const QUERY_TIME = 20

/** Holds one number for each page. Each handler run asks it once, which is how runs are counted. */
export class Database {
  /** When each query came. */
  readonly queries: number[] = []
  private readonly values = new Map<number, number>()
  private onQuery: ((server: string) => void) | undefined
  private readonly server = createServer((req, res) => {
    const [, page, server = ''] = String(req.url).split('/')
    const value = String(this.values.get(Number(page)) ?? 0)
    this.queries.push(performance.now())
    const { onQuery } = this
    this.onQuery = undefined
    if (onQuery) onQuery(server)
    else setTimeout(() => res.end(value), QUERY_TIME)
  })

  /** Resolves with its URL. */
  async listen(): Promise<string> {
    this.server.keepAliveTimeout = 0
    await once(this.server.listen(0, '127.0.0.1'), 'listening')
    return `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`
  }

  /** Returns the page's new value. */
  increment(page: number): number {
    const value = (this.values.get(page) ?? 0) + 1
    this.values.set(page, value)
    return value
  }

  /** Never answers the next query, and resolves with the name of the server that made it. */
  hangNextQuery(): Promise<string> {
    return new Promise((resolve) => {
      this.onQuery = resolve
    })
  }

  close(): void {
    this.server.close()
    this.server.closeAllConnections()
  }
}
