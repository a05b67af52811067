import type { MaybePromise } from '../maybe-promise.js'

/** What a change source is given by the cache that uses it. */
export interface ChangeSourceHost {
  /**
   * Invalidates what depends on `name`, in every process. With no name, all that depends on the
   * source.
   *
   * @example
   * const prices: ChangeSource = {
   *   open: (host) => void webhooks.on('price', (sku) => host.changed(sku)),
   * }
   */
  changed(name?: string): void
  /**
   * Emits a fault that no caller is waiting for as an `error` event.
   *
   * @example
   * const prices: ChangeSource = {
   *   open: (host) => void webhooks.on('error', (error) => host.report(error)),
   * }
   */
  report(error: unknown): void
}

/**
 * Tells the cache when something outside it has changed. Only `open` is needed. A source that can
 * miss changes, while it is disconnected or before its process starts, adds `stamp` and `isCurrent`.
 */
export interface ChangeSource {
  /** Called once, when the cache is created. */
  open(host: ChangeSourceHost): void
  /** Releases what the source holds, when the cache is closed. */
  close?(): MaybePromise<void>
  /** The names whose change ends a dependency on `name`. Throws for a bad one. Default: itself. */
  namesOf?(name: string): readonly string[]
  /** The present state of `name`, to store with an entry. If it fails, the entry is not stored. */
  stamp?(name: string): MaybePromise<string>
  /** Asked on every hit, in any process, so it should seldom wait. If it fails, that is a miss. */
  isCurrent?(name: string, stamp: string): MaybePromise<boolean>
}
