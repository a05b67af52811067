import type { OutputCacheError } from '../errors.js'
import type { Reason } from './reasons.js'

/** What every event about a request says. */
export interface RequestEvent {
  /** The request's method, such as `GET`. */
  method: string
  /** Scheme, host and port. */
  host: string
  /** Path and query, as the client sent them. */
  url: string
  /** The framework's route pattern, where there is one. */
  route: string | undefined
  /** The name of the route's profile, where it has one. */
  profile: string | undefined
}

/** A request that was answered from the cache. */
export interface HitEvent extends RequestEvent {
  /** The entry was past its freshness. */
  stale: boolean
  /** It was served by the `/node` wrapper, before the framework. */
  early: boolean
  /** The request waited for another one's render. */
  collapsed: boolean
  /** Body bytes sent. */
  bytes: number
  /** Milliseconds that the stored page took to render. */
  timeSaved: number
}

/** A request that found no page to serve. */
export interface MissEvent extends RequestEvent {
  /** There was an entry, but it could not be served as it was. */
  stale: boolean
}

/** A request that went around the cache, or a response that was not stored. */
export interface ReasonEvent extends RequestEvent {
  /** Why, in the word that `Cache-Status` has as its `detail`. */
  reason: Reason
  /** The name of the cookie or header behind the reason. Never its value. */
  name: string | undefined
}

/** A response that was stored. */
export interface StoreEvent extends RequestEvent {
  /** Body bytes, encoded forms included. */
  bytes: number
  /** The page's tags. */
  tags: readonly string[]
  /** Milliseconds that the page took to render. */
  renderTime: number
}

/** In a dry run, the page that the cache would have served differs from the request's own. */
export interface MismatchEvent extends RequestEvent {
  /** The place of the first difference. `offset` counts decoded bytes from 0, and `line` from 1. */
  at:
    | { part: 'status' }
    | { part: 'header'; name: string }
    | { part: 'body'; offset: number; line: number }
  /** What differs between this request and the one that the page was stored for. Never a value. */
  inputs: { kind: 'header' | 'cookie' | 'param' | 'address'; name: string }[]
}

/** An invalidation, by this process or another. */
export interface InvalidateEvent {
  /** The tags that were invalidated. */
  tags: readonly string[]
  /** The paths that were invalidated. */
  paths: readonly string[]
  /** `clear()` was called. */
  all: boolean
  /** The entries were marked stale instead of being removed. */
  soft: boolean
  /** `remote` where another process invalidated. */
  origin: 'local' | 'remote'
}

/** An entry that a layer dropped to make room. */
export interface EvictEvent {
  /** The name of the layer's store. */
  layer: string
  /** Bytes that the entry took there. */
  bytes: number
}

/** Each request ends in one `hit`, `miss` or `bypass`; each `miss` in one `store` or `refuse`. */
export interface OutputCacheEvents {
  /** A request was answered from the cache. */
  hit: HitEvent
  /** A request found no page to serve, and the handler runs. */
  miss: MissEvent
  /** A request went around the cache. */
  bypass: ReasonEvent
  /** The response to a miss was stored. */
  store: StoreEvent
  /** The response to a miss was not stored. */
  refuse: ReasonEvent
  /** In a dry run, the cache would have served a wrong page. */
  mismatch: MismatchEvent
  /** Entries were invalidated, by this process or another. */
  invalidate: InvalidateEvent
  /** A layer dropped an entry to make room. */
  evict: EvictEvent
  /** A fault, which broke no request. With no listener, each code gives one process warning. */
  error: OutputCacheError
}
