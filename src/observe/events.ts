import type { OutputCacheError } from '../errors.js'
import type { Reason } from './reasons.js'

/** What every event about a request says. */
export interface RequestEvent {
  method: string
  /** Scheme, host and port. */
  host: string
  /** Path and query, as the client sent them. */
  url: string
  /** The framework's route pattern, where there is one. */
  route: string | undefined
  profile: string | undefined
}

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

export interface MissEvent extends RequestEvent {
  /** There was an entry, but it could not be served as it was. */
  stale: boolean
}

export interface ReasonEvent extends RequestEvent {
  reason: Reason
  /** The name of the cookie or header behind the reason. Never its value. */
  name: string | undefined
}

export interface StoreEvent extends RequestEvent {
  /** Body bytes, encoded forms included. */
  bytes: number
  tags: readonly string[]
  /** Milliseconds. */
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

export interface InvalidateEvent {
  tags: readonly string[]
  paths: readonly string[]
  /** `clear()` was called. */
  all: boolean
  soft: boolean
  /** `remote` where another process invalidated. */
  origin: 'local' | 'remote'
}

export interface EvictEvent {
  layer: string
  bytes: number
}

/** Each request ends in one `hit`, `miss` or `bypass`; each `miss` in one `store` or `refuse`. */
export interface OutputCacheEvents {
  hit: HitEvent
  miss: MissEvent
  bypass: ReasonEvent
  store: StoreEvent
  refuse: ReasonEvent
  mismatch: MismatchEvent
  invalidate: InvalidateEvent
  evict: EvictEvent
  error: OutputCacheError
}
