import type { MismatchEvent } from '../observe/events.js'
import type { Cause } from '../observe/observer.js'
import type { VaryRule } from '../policy/vary-rule.js'
import type { Entry } from './entry/entry.js'
import type { HeaderChange } from './entry/header-changes.js'

/** A response as a dry run compares it. `body` is absent where it was not captured. */
export interface Compared {
  readonly status: number
  readonly headers: readonly HeaderChange[]
  readonly body: Buffer | undefined
}

/**
 * The inspector's view of renders. It is given what events must not carry, such as credentials and
 * bodies, so it is no part of the API. No method throws, and a hit calls none. `Context` is
 * `CacheContext`, which cannot be imported here without a cycle.
 */
export interface Probe<Context> {
  /** Called at the moment of a read. Returns the function to call if the read joins a key. */
  read(context: Context, kind: 'header' | 'cookie', name: string): (() => void) | undefined
  /** The head of a request that went around the cache is about to go out. */
  passed(context: Context, cause: Cause): void
  stored(context: Context, page: StoredPage): void
  mismatched(
    context: Context,
    difference: Pick<MismatchEvent, 'at' | 'inputs'>,
    stored: Entry,
    own: Compared,
  ): void
}

export interface StoredPage {
  readonly entry: Entry
  readonly baseKey: string
  /** The rule of its base key, and what the render added to that. */
  readonly rule: VaryRule
  readonly further: VaryRule | undefined
  readonly hasLanguage?: boolean | undefined
  /** The fields of a POST's form. */
  readonly form: ReadonlyMap<string, string> | undefined
}
