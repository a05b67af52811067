import { randomUUID } from 'node:crypto'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { EventEmitter } from 'node:events'
import type { Mount } from '../../policy/profiles.js'
import type { Exchange } from '../exchange.js'

const REQUEST_START = 'http.server.request.start'
/** Routes with equal options that may begin with one URL before the next is taken to be thrown away. */
const MAX_TWINS = 8
/** First URLs that are remembered. */
const MAX_URLS = 1000

type FirstRequest = Pick<Exchange, 'url' | 'server'>

export interface Identity {
  /** What stands for the route in its keys. */
  readonly label: string | number
  /** The route is probably made anew for each request, so nobody would find its page. */
  readonly isThrowaway: boolean
}

/**
 * Tells routes with equal options apart. Without an `id` that goes by the order in which they are
 * made, which is the same in every process only where no request had a part in it.
 */
export class RouteIdentities {
  /** The requests that each server is answering. Counted only where other processes share a layer. */
  private readonly open = new Map<object, number>()
  /** By the name of their options: the first ordinal that a request had a part in. */
  private readonly unsteady = new Map<string, number>()
  private readonly twins = new Map<string, number>()
  private hasServed = false
  private hasWarned = false

  constructor(private readonly isShared: boolean) {
    if (isShared) subscribe(REQUEST_START, this.count)
  }

  close(): void {
    unsubscribe(REQUEST_START, this.count)
  }

  /** Call as the route is made, and call the result with each request. The first one decides. */
  of({ id, name, ordinal }: Mount): (request: FirstRequest) => Identity {
    const busy = [...this.open.keys()]
    const isLate = this.hasServed
    let known: Identity | undefined
    const identify = ({ url, server }: FirstRequest): Identity => {
      this.hasServed = true
      if (id !== undefined) return { label: id, isThrowaway: false }
      const twins = isLate ? this.countTwin(name + url) : 0
      const isByRequest =
        this.isShared && (server ? busy.includes(server) : isLate || busy.length > 0)
      const first = this.unsteady.get(name) ?? Number.POSITIVE_INFINITY
      if (isByRequest && ordinal < first && this.unsteady.size < MAX_URLS)
        this.unsteady.set(name, ordinal)
      const isPrivate = isByRequest || ordinal > first
      if (isPrivate || twins > 1) this.warn()
      return { label: isPrivate ? randomUUID() : ordinal, isThrowaway: twins > MAX_TWINS }
    }
    return (request) => {
      const identity = known ?? identify(request)
      known ??= { ...identity, isThrowaway: false }
      return identity
    }
  }

  private countTwin(key: string): number {
    const count = (this.twins.get(key) ?? 0) + 1
    if (this.twins.size >= MAX_URLS) this.twins.clear()
    this.twins.set(key, count)
    return count
  }

  private warn(): void {
    if (this.hasWarned) return
    this.hasWarned = true
    process.emitWarning(
      'A cached() was made during a request, so the cache cannot tell which route it is. It shares ' +
        'no page with another call or another process. Make it at start, or give it an "id".',
      { type: 'OutputCacheWarning', code: 'OUTPUT_CACHE_ROUTE_ID' },
    )
  }

  private readonly count = (message: unknown): void => {
    const { server, response } = message as { server: object; response: EventEmitter }
    const { open } = this
    open.set(server, (open.get(server) ?? 0) + 1)
    response.on('close', () => {
      const left = (open.get(server) as number) - 1
      if (left > 0) open.set(server, left)
      else open.delete(server)
    })
  }
}
