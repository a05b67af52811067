import type { OutputCache } from '../src/cache.js'

/** The profile names of the cache that an app has put in an adapter's `Register`, or else any. */
export type ProfileOf<Register> = Register extends { cache: OutputCache<infer Profile> }
  ? Profile
  : string
