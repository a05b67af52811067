import type { Stamped } from '../../dependencies/dependencies.js'
import type { ClientPolicy } from '../../policy/client-policy.js'
import type { Placeholder, Validation } from '../../policy/directives.js'
import type { VaryRule } from '../../policy/vary-rule.js'
import type { Item } from '../../store/store.js'
import type { HeaderChange } from './header-changes.js'

/** For how long the server reuses a page. Times are milliseconds. */
export interface Lifetime {
  readonly lifetime: number
  /** The age that the response already had when it was stored. */
  readonly initialAge: number
  readonly staleWhileRevalidate: number
  readonly staleIfError: number
  /** How long past freshness it stays in the store. */
  readonly keep: number
  /** A hit restarts the lifetime, up to this age. */
  readonly slidesUntil?: number | undefined
  /** A request's `no-cache`, `max-age` and the like are obeyed. */
  readonly obeysRequests?: boolean | undefined
  /** The response's own headers gave these terms, so RFC 9111 rules on its reuse. */
  readonly fromHeaders?: boolean | undefined
  readonly mustRevalidate?: boolean | undefined
  readonly allowsAuthorization?: boolean | undefined
}

/** On what terms a CDN may keep a page. */
export interface CdnTerms {
  /** As the CDN knows them. */
  readonly tags: readonly string[]
  /** The age in milliseconds at which the page ends without an invalidation, if it does. */
  readonly limit?: number | undefined
  /** The files that it stands on, also through data items. */
  readonly files?: readonly (readonly [path: string, stamp: string])[] | undefined
}

/**
 * What the handler gave a framework that writes the body later, so that a hit gives the same. Under
 * Fastify a `buffer` went through the hooks, and `bytes` were written past them.
 */
export type BodyKind = 'bytes' | 'buffer' | 'text' | 'json' | 'stream' | 'null' | 'unset'

export interface Encodings {
  readonly gzip?: Buffer | undefined
  readonly br?: Buffer | undefined
}

/** A stored response. The names of its members are part of the stored format. */
export interface Entry extends Encodings {
  readonly kind: 'page'
  /** Tells this render from any other of the same page. */
  readonly id: number
  /** The name of its route's own options. Entries of earlier releases have none. */
  readonly mount?: string | undefined
  readonly status: number
  /** Only where it is not the usual one. */
  readonly statusMessage: string | undefined
  readonly headers: readonly HeaderChange[]
  /** The handler's `Vary`, which joins that of each request's outer middleware. */
  readonly ownVary: readonly string[]
  readonly body: Buffer
  readonly bodyKind: BodyKind
  /** The cache made the ETag, so the handler would not know it. */
  readonly ownsEtag: boolean
  /** This, `advice` and `holes` keep the names that they are stored under. */
  readonly terms: Lifetime
  readonly advice: ClientPolicy
  readonly validations: readonly Validation[]
  readonly stamps: readonly Stamped[]
  readonly holes: readonly Placeholder[]
  /** Under a `cdnDuration`, where the CDN may keep the page. */
  readonly cdn?: CdnTerms | undefined
  /** For people and metrics. */
  readonly url: string
  readonly route: string | undefined
  readonly variant: string
  readonly renderTime: number
  /** In a dry run: a digest of each input of the request, by kind and name. */
  readonly inputs?: Readonly<Record<string, string>> | undefined
}

/** Stands at a page's base key where its response named more to vary by. */
export interface VaryRecord {
  readonly kind: 'vary'
  readonly rule: VaryRule
}

/** A stored part of a page. */
export interface Fragment {
  readonly kind: 'fragment'
  readonly text: string
  readonly stamps: readonly Stamped[]
  readonly holes: readonly Placeholder[]
  /** What its render and the fragments inside it named to vary by. */
  readonly rule: VaryRule
}

export type Stored = Entry | VaryRecord | Fragment

/** Milliseconds since the response was made (RFC 9111 §4.2.3). */
export function ageOf(item: Item<Entry>, now: number): number {
  return item.value.terms.initialAge + Math.max(0, now - item.storedAt)
}

/** Milliseconds of freshness left. From 0 down, the page is stale. */
export function freshnessOf(item: Item<Entry>, now: number): number {
  const left = item.expiresAt - item.value.terms.keep - now
  return item.staleAt === undefined ? left : Math.min(left, item.staleAt - now, 0)
}
