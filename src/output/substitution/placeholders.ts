import { randomBytes } from 'node:crypto'
import escapeHtml from 'escape-html'
import { fault } from '../../errors.js'
import { all, andThen, attempt, isPromise, type MaybePromise } from '../../maybe-promise.js'
import type { AnyNative, CacheRequest } from '../../policy/callbacks.js'
import type { Placeholder } from '../../policy/directives.js'
import type { CacheContext } from '../request/context.js'
import { type Raw, rawText } from './raw.js'

type Result = string | number | Raw | null | undefined

/** Gives the text for a hole, on every request. It is HTML-escaped unless it is wrapped in `raw()`. */
export type Substitution<Native = AnyNative> = {
  // A method, so that a substitution may declare the type of its own data.
  substitute(request: CacheRequest<Native>, data?: unknown): MaybePromise<Result>
}['substitute']

/**
 * A placeholder is this and 128 random bits in hex, which no escaping changes. It never leaves the
 * server, so no user's text can hold one.
 */
const PREFIX = 'ochole'
const LENGTH = PREFIX.length + 32
const PLACEHOLDER = /ochole[0-9a-f]{32}/g

/** The holes of one response, and their values for its request. */
export class Placeholders {
  private readonly holes = new Map<string, Placeholder>()
  /** By name and data, so that a nonce is the same in the header, the page and its fragments. */
  private readonly values = new Map<string, MaybePromise<Result>>()
  private readonly made = new Map<string, Placeholder>()

  make(name: string, data: unknown): Placeholder {
    const identity = JSON.stringify([name, data])
    const placeholder = PREFIX + randomBytes(16).toString('hex')
    // Through JSON at once, so that the function gets the same on a miss and on a hit.
    const hole =
      this.made.get(identity) ??
      (data === undefined ? [placeholder, name] : [placeholder, name, JSON.parse(identity)[1]])
    this.made.set(identity, hole)
    this.add([hole])
    return hole
  }

  add(holes: readonly Placeholder[]): void {
    for (const hole of holes) this.holes.set(hole[0], hole)
  }

  foundIn(text: string): Placeholder[] {
    return [...this.holes.values()].filter(([placeholder]) => text.includes(placeholder))
  }

  /** Calls the functions that have not been called. One that throws leaves its holes empty. */
  evaluate(context: CacheContext): MaybePromise<unknown> {
    for (const hole of this.holes.values()) {
      const identity = identityOf(hole)
      if (this.values.has(identity)) continue
      const value = call(context, hole)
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
      this.holes.has(text) || [...this.holes.keys()].some((each) => this.inHeader(each) === text)
    )
  }

  inHeader(text: string): string {
    return text.replace(PLACEHOLDER, (placeholder) => {
      const hole = this.holes.get(placeholder)
      if (!hole) return placeholder
      const value = this.valueOf(hole)
      return (rawText(value) ?? String(value)).replace(/[^ -~]+/g, (run) =>
        Buffer.from(run).toString('hex').replace(/../g, '%$&'),
      )
    })
  }

  inBody(bytes: Buffer, contentType: string | undefined): Buffer {
    const pieces: Buffer[] = []
    let done = 0
    for (let at = bytes.indexOf(PREFIX); at >= 0; at = bytes.indexOf(PREFIX, at + 1)) {
      const hole = this.holes.get(bytes.toString('latin1', at, at + LENGTH))
      if (!hole) continue
      pieces.push(bytes.subarray(done, at), encode(this.valueOf(hole), contentType ?? ''))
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
      for (const placeholder of this.holes.keys())
        if (placeholder.startsWith(start)) return start.length
    }
    return 0
  }

  private settle(identity: string, result: Result): Result {
    this.values.set(identity, result)
    return result
  }

  private valueOf(hole: Placeholder): NonNullable<Result> {
    const value = this.values.get(identityOf(hole))
    return isPromise(value) ? '' : (value ?? '')
  }
}

function identityOf([, name, data]: Placeholder): string {
  return JSON.stringify([name, data])
}

function call(context: CacheContext, [, name, data]: Placeholder): MaybePromise<Result> {
  const { settings, observer } = context.services
  return attempt(
    () => {
      const substitution = settings.substitutions.get(name)
      if (!substitution) throw new Error("it is not in this cache's substitutions")
      return andThen(substitution(context.request, structuredClone(data)), (value) =>
        rawText(value) === undefined ? String(value ?? '') : value,
      )
    },
    (error) => {
      observer.report(fault('ERR_OUTPUT_CACHE_CALLBACK', `The substitution "${name}"`, error))
      return ''
    },
  )
}

function encode(value: NonNullable<Result>, contentType: string): Buffer {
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
