import { setTimeout as pause } from 'node:timers/promises'
import { OutputCacheError } from '../../errors.js'
import { type Address, claimKey } from '../item/address.js'
import type { Items } from '../item/items.js'
import type { Locks } from './locks.js'

/** What an attempt returns when another write got in first. */
export const AGAIN: unique symbol = Symbol('again')

/** Milliseconds. */
const LONGEST_PAUSE = 32
const CLAIM_LENGTH = 2000
/** Races lost before a process claims the next turn. */
const PATIENCE = 2

export type Attempt<T> = () => Promise<T | typeof AGAIN>

export async function retry<T>(address: Address, retries: number, attempt: Attempt<T>): Promise<T> {
  for (let lost = 0; lost <= retries; lost++) {
    if (lost > 1) await pause(Math.random() * Math.min(2 ** lost, LONGEST_PAUSE))
    const result = await attempt()
    if (result !== AGAIN) return result
  }
  throw new OutputCacheError(
    'ERR_OUTPUT_CACHE_CONTENDED',
    `The item "${address.key}" changed under each of ${retries + 1} attempts to write it.`,
  )
}

/**
 * Retries alone starve a process whose rival never pauses, since the winner is always first to
 * read again. So one that keeps losing claims the next turn, and the others wait for it. A claim
 * is only a courtesy: versions keep the writes atomic.
 */
export async function retryFairly<T>(
  { items, locks }: { items: Items; locks: Locks },
  address: Address,
  retries: number,
  attempt: Attempt<T>,
): Promise<T> {
  if (!items.layers.base.store.shared) return retry(address, retries, attempt)
  const key = claimKey(address)
  let claim: string | undefined
  let lost = 0
  try {
    return await retry(address, retries, async () => {
      const deadline = performance.now() + CLAIM_LENGTH
      while (!claim && performance.now() < deadline) {
        if (lost >= PATIENCE) claim = await locks.acquire(key, CLAIM_LENGTH)
        else if (!(await locks.isHeld(key))) break
        if (!claim) await pause(Math.random() * (LONGEST_PAUSE / 4))
      }
      lost++
      return attempt()
    })
  } finally {
    if (claim) await locks.release(key, claim).catch(items.observer.failed)
  }
}
