import { KINDS, type Message } from '../backplane/messages.js'
import { keyDigest, tagDigests } from '../names.js'

/** The journal reaches back at least to the nearer of these bounds, and at most twice as far. */
const MAX_CHANGES = 10_000
const MAX_CHARACTERS = 1024 * 1024

/** A change's subject is what it has ended: a key's item, the items with some tags, or nothing. */
export const keySubject = (digest: string): string => `i${digest}`
export const tagsSubject = (digests: string): string => `t${digests}`

/** The latest changes that this process has made or heard of, by the serials of their messages. */
export class Journal {
  /** The serial of the last change that may concern a data item, by anyone, as Redis has told it. */
  lastDataChange = 0
  private newer = new Map<number, string>()
  private older = new Map<number, string>()
  private characters = 0

  learn(lastDataChange: number): void {
    this.lastDataChange = Math.max(this.lastDataChange, lastDataChange)
  }

  add(serial: number, subject: string): void {
    if (this.newer.has(serial)) return
    if (this.newer.size >= MAX_CHANGES || this.characters >= MAX_CHARACTERS) {
      this.older = this.newer
      this.newer = new Map()
      this.characters = 0
    }
    this.newer.set(serial, subject)
    this.characters += subject.length
  }

  hear(message: Message): void {
    const serial = message.registry + message.number
    const subject = this.newer.has(serial) ? undefined : subjectOf(message)
    if (subject !== undefined) this.add(serial, subject)
  }

  /** Serials and subjects, in order. */
  changes(): [number, string][] {
    return [...new Map([...this.older, ...this.newer])].sort(([a], [b]) => a - b)
  }
}

/** `undefined` for a heartbeat, and for a message that this release cannot follow. */
function subjectOf({ kind, body }: Message): string | undefined {
  if (kind === KINDS.reset) return ''
  if (kind === KINDS.changed && typeof body === 'string') return keySubject(keyDigest(body))
  const isTags = Array.isArray(body) && body.every((tag) => typeof tag === 'string')
  const isInvalidation = kind === KINDS.hard || kind === KINDS.soft
  return isInvalidation && isTags ? tagsSubject(tagDigests(body)) : undefined
}
