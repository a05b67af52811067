import { randomBytes } from 'node:crypto'
import escapeHtml from 'escape-html'
import { all, isPromise, type MaybePromise } from '../../maybe-promise.js'
import type { Substituted } from '../../policy/callbacks.js'
import type { Placeholder } from '../../policy/directives.js'
import { rawText } from '../../policy/raw.js'

/**
 * A placeholder is this and 128 random bits in hex, which no escaping changes. It never leaves the
 * server, so no user's text can hold one.
 */
const PREFIX = 'ochole'
const LENGTH = PREFIX.length + 32
const PLACEHOLDER = /ochole[0-9a-f]{32}/g

/** Text with all its placeholders made alike, so that two renders can be compared. */
export function withoutTokens(text: string): string {
  return text.replace(PLACEHOLDER, PREFIX.padEnd(LENGTH, '0'))
}

/** The placeholders of one response, and their values for its request. */
export class Placeholders {
  private readonly byText = new Map<string, Placeholder>()
  /** By name and data, so that a nonce is the same in the header, the page and its fragments. */
  private readonly values = new Map<string, MaybePromise<Substituted>>()
  private readonly made = new Map<string, Placeholder>()

  constructor(private readonly call: (placeholder: Placeholder) => MaybePromise<Substituted>) {}

  make(name: string, data: unknown): Placeholder {
    const identity = JSON.stringify([name, data])
    const token = PREFIX + randomBytes(16).toString('hex')
    // Through JSON at once, so that the function gets the same on a miss and on a hit.
    const placeholder =
      this.made.get(identity) ??
      (data === undefined ? [token, name] : [token, name, JSON.parse(identity)[1]])
    this.made.set(identity, placeholder)
    this.add([placeholder])
    return placeholder
  }

  add(placeholders: readonly Placeholder[]): void {
    for (const placeholder of placeholders) this.byText.set(placeholder[0], placeholder)
  }

  foundIn(text: string): Placeholder[] {
    return [...this.byText.values()].filter(([token]) => text.includes(token))
  }

  /** Calls the functions that have not been called. One that throws gives empty text. */
  evaluate(): MaybePromise<unknown> {
    for (const placeholder of this.byText.values()) {
      const identity = identityOf(placeholder)
      if (this.values.has(identity)) continue
      const value = this.call(placeholder)
      this.values.set(
        identity,
        isPromise(value) ? value.then((result) => this.settle(identity, result)) : value,
      )
    }
    return all([...this.values.values()])
  }

  /** Whether `text` is a placeholder, or what one has been filled with. */
  gives(text: string): boolean {
    return (
      this.byText.has(text) || [...this.byText.keys()].some((each) => this.inHeader(each) === text)
    )
  }

  inHeader(text: string): string {
    return text.replace(PLACEHOLDER, (token) => {
      const placeholder = this.byText.get(token)
      if (!placeholder) return token
      const value = this.valueOf(placeholder)
      return (rawText(value) ?? String(value)).replace(/[^ -~]+/g, (run) =>
        Buffer.from(run).toString('hex').replace(/../g, '%$&'),
      )
    })
  }

  inBody(bytes: Buffer, contentType: string | undefined): Buffer {
    const pieces: Buffer[] = []
    let done = 0
    for (let at = bytes.indexOf(PREFIX); at >= 0; at = bytes.indexOf(PREFIX, at + 1)) {
      const placeholder = this.byText.get(bytes.toString('latin1', at, at + LENGTH))
      if (!placeholder) continue
      pieces.push(bytes.subarray(done, at), encode(this.valueOf(placeholder), contentType ?? ''))
      done = at + LENGTH
    }
    return done === 0 ? bytes : Buffer.concat([...pieces, bytes.subarray(done)])
  }

  /** How many of the last bytes may be the start of a placeholder that the next chunk completes. */
  unfinished(bytes: Buffer): number {
    const tail = bytes.toString('latin1', Math.max(0, bytes.length - LENGTH + 1))
    for (
      let at = tail.indexOf(PREFIX[0] as string);
      at >= 0;
      at = tail.indexOf(PREFIX[0] as string, at + 1)
    ) {
      const start = tail.slice(at)
      for (const token of this.byText.keys()) if (token.startsWith(start)) return start.length
    }
    return 0
  }

  private settle(identity: string, result: Substituted): Substituted {
    this.values.set(identity, result)
    return result
  }

  private valueOf(placeholder: Placeholder): NonNullable<Substituted> {
    const value = this.values.get(identityOf(placeholder))
    return isPromise(value) ? '' : (value ?? '')
  }
}

function identityOf([, name, data]: Placeholder): string {
  return JSON.stringify([name, data])
}

function encode(value: NonNullable<Substituted>, contentType: string): Buffer {
  const html = rawText(value)
  let text = html ?? escapeHtml(String(value))
  // In JSON a placeholder stands inside a string.
  if (html === undefined && /[/+]json\b/i.test(contentType))
    text = JSON.stringify(text).slice(1, -1)
  // Character references mean the same in every charset that ASCII is part of.
  if (/charset="?(?!"|utf-?8)/i.test(contentType))
    text = text.replace(/[^\0-~]/gu, (each) => `&#${each.codePointAt(0)};`)
  return Buffer.from(text)
}
