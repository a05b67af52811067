import { createHash } from 'node:crypto'
import type { UserClient } from './connection/routes/route.js'

/** What one cache's keys and channels are called. */
export class Names {
  /** In front of the name of every value. */
  readonly values: string
  /** A `prefix` that would put the values in the registry's slot. */
  readonly oneSlotPrefix: string
  private readonly base: string

  constructor(
    private readonly client: Pick<UserClient, 'options'>,
    prefix: string,
  ) {
    this.base = `${client.options.keyPrefix ?? ''}${prefix}`
    this.values = `${this.base}v:`
    // The registry's own hash tag, so that it does not matter which of two tags a server goes by.
    this.oneSlotPrefix = `${prefix}{registry}:`
  }

  /** A server's databases share its channels. Some clients tell theirs only once connected. */
  get channel(): string {
    return `${this.base}changes:${this.client.options.db ?? 0}`
  }

  /** The registry's three keys, all in one slot. */
  registry(slotOf: (key: string) => number): string[] {
    // An empty `{}` in the prefix switches hash tags off, and ioredis 5 misreads one that follows
    // it. A suffix then has to find the slot.
    const stem = this.base + (/^[^{]*\{\}/.test(this.base) ? 'registry' : '{registry}')
    const slot = slotOf(`${stem}:index`)
    return ['index', 'expiries', 'recent'].map((part) => {
      const name = `${stem}:${part}`
      let key = name
      for (let suffix = 0; slotOf(key) !== slot; suffix++) key = `${name}:${suffix.toString(36)}`
      return key
    })
  }
}

export function keyDigest(key: string): string {
  return digest(key, 22)
}

/** Twelve characters each. Tags that collide are only invalidated together. */
export function tagDigests(tags: readonly string[]): string {
  return [...new Set(tags.map((tag) => digest(tag, 12)))].join('')
}

function digest(text: string, length: number): string {
  // UTF-8 would make every lone surrogate the same character.
  return createHash('sha256').update(text, 'utf16le').digest('base64url').slice(0, length)
}
