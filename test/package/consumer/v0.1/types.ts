/** Checked by the compiler alone. A union may gain members, and so may an object that is given out. */
import type * as root from 'http-output-cache'
import type * as testing from 'http-output-cache/testing'

type Fits<_Given extends Wanted, Wanted> = true
type Numbers<Name extends string> = Record<Name, number>
type Text = string | undefined
type Request = { method: string; host: string; url: string; route: Text; profile: Text }
type Flags<Name extends string> = Record<Name, boolean>
type Tags = readonly string[]

export type Unions = [
  Fits<
    | 'disabled'
    | 'method'
    | 'body'
    | 'url'
    | 'precondition'
    | 'when'
    | 'authorization'
    | 'cookie'
    | 'user'
    | 'location'
    | 'nested'
    | 'ignored'
    | 'head'
    | 'status'
    | 'set-cookie'
    | 'private'
    | 'no-store'
    | 'no-cache'
    | 'vary-star'
    | 'no-lifetime'
    | 'event-stream'
    | 'nonce'
    | 'fragment'
    | 'dependency'
    | 'trailer'
    | 'incomplete'
    | 'invalidated'
    | 'too-large'
    | 'key-length'
    | 'variants'
    | 'tags'
    | 'waiters'
    | 'capture-bytes'
    | 'store-full'
    | 'unavailable'
    | 'error',
    root.Reason
  >,
  Fits<
    | 'ERR_OUTPUT_CACHE_UNKNOWN_OPTION'
    | 'ERR_OUTPUT_CACHE_INVALID_OPTION'
    | 'ERR_OUTPUT_CACHE_UNKNOWN_PROFILE'
    | 'ERR_OUTPUT_CACHE_CONFLICT'
    | 'ERR_OUTPUT_CACHE_CONFIG'
    | 'ERR_OUTPUT_CACHE_CALLBACK'
    | 'ERR_OUTPUT_CACHE_LISTENER'
    | 'ERR_OUTPUT_CACHE_STORE'
    | 'ERR_OUTPUT_CACHE_UNAVAILABLE'
    | 'ERR_OUTPUT_CACHE_UNDELIVERED'
    | 'ERR_OUTPUT_CACHE_DEPENDENCY'
    | 'ERR_OUTPUT_CACHE_VALUE'
    | 'ERR_OUTPUT_CACHE_CONTENDED'
    | 'ERR_OUTPUT_CACHE_INTERNAL',
    root.ErrorCode
  >,
  Fits<'noCache' | 'server' | 'private' | 'serverAndPrivate' | 'public', root.Cacheability>,
  Fits<'any' | 'client' | 'downstream' | 'server' | 'serverAndClient' | 'none', root.Location>,
  Fits<'low' | 'belowNormal' | 'normal' | 'aboveNormal' | 'high' | 'notRemovable', root.Priority>,
  Fits<'valid' | 'invalid' | 'ignore', root.Validity>,
  Fits<'removed' | 'expired' | 'underused' | 'dependencyChanged', root.RemovalReason>,
  Fits<number | string, root.Duration>,
  Fits<string | readonly string[], root.List>,
  Fits<'shared' | 'usage' | 'isAvailable' | 'subscribe' | 'lease', testing.StoreFeature>,
  Fits<'acquired' | 'held' | 'waived', testing.LeaseState>,
  Fits<'invalidated' | 'conflict' | 'full', testing.WriteRefusal>,
  Fits<root.Priority, testing.Priority>,
]

export type GivenOut = [
  Fits<root.RequestEvent, Request>,
  Fits<
    root.HitEvent,
    Request & Flags<'stale' | 'early' | 'collapsed'> & Numbers<'bytes' | 'timeSaved'>
  >,
  Fits<root.MissEvent, Request & Flags<'stale'>>,
  Fits<root.ReasonEvent, Request & { reason: root.Reason; name: Text }>,
  Fits<root.StoreEvent, Request & Numbers<'bytes' | 'renderTime'> & { tags: Tags }>,
  Fits<root.InvalidateEvent, Flags<'all' | 'soft'> & { tags: Tags; paths: Tags; origin: string }>,
  Fits<root.EvictEvent, { layer: string; bytes: number }>,
  Fits<root.OutputCacheEvents['error'], root.OutputCacheError>,
  Fits<root.OutputCacheError, Error & { code: root.ErrorCode; option: Text }>,
  Fits<root.ConfigError, root.OutputCacheError & { file: string; line: number | undefined }>,
  Fits<root.OutputCacheStats, { bytes: number; layers: root.LayerStats[] }>,
  Fits<root.LayerStats, Numbers<'hits' | 'misses' | 'writes' | 'errors' | 'evictions'>>,
  Fits<root.LayerStats['entries' | 'bytes' | 'maxBytes'], number | undefined>,
  Fits<root.CacheEntry, Numbers<'status' | 'storedAt' | 'expiresAt' | 'age'> & { tags: Tags }>,
  Fits<root.CacheRequest<1>, { native: 1; query: URLSearchParams; header(name: string): Text }>,
  Fits<root.DataEvent, { key: string; region: string }>,
  Fits<root.DataCacheEvents['store'], Numbers<'version' | 'bytes'>>,
  Fits<root.DataCacheStats, { layers: root.LayerStats[] }>,
  Fits<testing.OutputCacheError, root.OutputCacheError>,
  Fits<testing.StoreHost, { now(): number; report: testing.Report }>,
  Fits<testing.StoreHost['evicted'], (key: string, bytes: number) => void>,
  Fits<testing.Subscriber['invalidated'], (tags: Tags, soft: boolean) => void>,
  Fits<testing.Subscriber, { changed(key: string): void; reset(): void }>,
  Fits<testing.Codec<1>, { size(value: 1): number; encode(value: 1): Buffer }>,
  Fits<testing.Codec<1>['decode'], (bytes: Buffer) => 1 | undefined>,
]

export type TakenIn = [
  Fits<(request: root.CacheRequest, entry: root.CacheEntry, data?: 1) => 'valid', root.Validator>,
  Fits<() => string | number | root.Raw | null | undefined, root.Substitution>,
  Fits<{ open(): void }, root.ChangeSource>,
  Fits<testing.Store, root.Store>,
  Fits<URL, Parameters<typeof root.loadConfig>[0]>,
]
