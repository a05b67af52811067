import { parseCookies } from '../../http/cookies.js'
import { HOP_BY_HOP, isAscii, isPerRequest } from '../../http/fields.js'
import { isClientAddress, isIncidental } from '../../http/request-headers.js'
import { answersConditions } from '../../http/status.js'
import type { MismatchEvent } from '../../observe/events.js'
import { decodedBody } from '../entry/decoding.js'
import type { Entry } from '../entry/entry.js'
import { changedValue, type HeaderChange } from '../entry/header-changes.js'
import { hash, part } from '../key/text.js'
import type { CacheContext } from '../request/context.js'
import { withoutTokens } from '../substitution/placeholders.js'
import { Capture } from '../write/capture.js'
import type { ResponseSnapshot } from '../write/snapshot.js'

/** Inputs of one request that are remembered. */
const MAX_INPUTS = 128
/** These differ from one render to the next without making the page another. */
const NOT_COMPARED = /^(date|age|expires|etag|last-modified|content-length|content-encoding|vary)$/

/** Under `dryRun`: compares a request's own response with the page that would have been served. */
export class Comparison {
  readonly capture: Capture
  isCapturing = true

  constructor(
    private readonly context: CacheContext,
    private readonly stored: Entry,
  ) {
    const { budget, settings } = context.services
    this.capture = new Capture(budget, settings.maxBodyBytes)
  }

  add(chunk: Buffer): void {
    if (this.isCapturing && chunk.length > 0 && this.capture.add(chunk)) this.abandon()
  }

  abandon(): void {
    this.isCapturing = false
    this.capture.release()
  }

  complete(snapshot: ResponseSnapshot): void {
    const { context } = this
    const body = this.isCapturing && context.method !== 'HEAD' ? this.capture.body() : undefined
    this.abandon()
    // The handler has answered the request's own conditions, as the cache would have.
    if (answersConditions(snapshot.status)) return
    const at = this.headDifference(snapshot) ?? (body && this.bodyDifference(snapshot, body))
    if (!at) return
    const difference = { at, inputs: this.differingInputs() }
    context.services.observer.mismatch(context, difference)
    context.services.probe?.mismatched(context, difference, this.stored, { ...snapshot, body })
  }

  private headDifference({ status, headers }: ResponseSnapshot): MismatchEvent['at'] | undefined {
    const { stored, context } = this
    if (status !== stored.status) return { part: 'status' }
    const textOf = (changes: readonly HeaderChange[], name: string): string | undefined => {
      const text = changedValue(changes, name)
      return text && withoutTokens(text)
    }
    const name = [...stored.headers, ...headers]
      .map(([each]) => each.toLowerCase())
      .filter((each) => !NOT_COMPARED.test(each) && !HOP_BY_HOP.has(each) && !isPerRequest(each))
      .filter((each) => !context.state.directives?.privateFields.has(each))
      // A header beyond ASCII is stored as the bytes that went out.
      .find(
        (each) =>
          isAscii(textOf(headers, each) ?? '') &&
          textOf(headers, each) !== textOf(stored.headers, each),
      )
    return name === undefined ? undefined : { part: 'header', name }
  }

  private bodyDifference(
    snapshot: ResponseSnapshot,
    body: Buffer,
  ): MismatchEvent['at'] | undefined {
    const { maxBodyBytes } = this.context.services.settings
    const [own, stored] = [{ headers: snapshot.headers, body }, this.stored].map((each) =>
      withoutTokens(
        (decodedBody(each.headers, each.body, maxBodyBytes) ?? each.body).toString('latin1'),
      ),
    ) as [string, string]
    if (own === stored) return undefined
    let offset = 0
    while (own[offset] === stored[offset]) offset++
    return { part: 'body', offset, line: own.slice(0, offset).split('\n').length }
  }

  private differingInputs(): MismatchEvent['inputs'] {
    const { inputs, id } = this.stored
    // A page that was stored outside a dry run has none.
    if (!inputs) return []
    const own = inputsOf(this.context, id)
    return Object.keys({ ...inputs, ...own })
      .filter((input) => inputs[input] !== own[input])
      .map((input) => {
        const [kind, name] = JSON.parse(input)
        return { kind, name }
      })
  }
}

/** Each digest is salted and short: it shows that two values differ, and cannot give a value away. */
export function inputsOf(context: CacheContext, salt: number): Record<string, string> {
  const values = new Map<string, string>()
  const add = (kind: MismatchEvent['inputs'][number]['kind'], name: string, value = ''): void => {
    const input = JSON.stringify([kind, name.slice(0, 100)])
    if (values.size < MAX_INPUTS) values.set(input, (values.get(input) ?? '') + part(value))
  }
  add('address', 'remoteAddress', context.exchange.peer)
  for (const name of Object.keys(context.headers)) {
    if (isClientAddress(name) || !isIncidental(name)) add('header', name, context.header(name))
  }
  for (const [name, value] of parseCookies(context.header('cookie'))) add('cookie', name, value)
  for (const [name, value] of new URLSearchParams(context.search)) add('param', name, value)
  return Object.fromEntries(
    [...values].map(([input, value]) => [input, hash(`${salt}${value}`).slice(0, 3)]),
  )
}
