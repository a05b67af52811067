import makeEtag from 'etag'
import { isCompressible } from '../../http/encoding.js'
import { fieldMembers, fieldText, isAscii } from '../../http/fields.js'
import type { BodyKind } from '../entry/entry.js'
import type { HeaderChange } from '../entry/header-changes.js'
import type { CacheContext } from '../request/context.js'
import { weakenEtag } from '../serve/header-writer.js'
import { MIN_ENCODED_BYTES } from './encoder.js'
import type { HeaderTracker } from './header-tracker.js'

/** These describe the plain bytes, and would be false of an encoded form. */
const BOUND_TO_BYTES = [
  'content-encoding',
  'content-range',
  'content-md5',
  'content-digest',
  'repr-digest',
  'digest',
]

/** A response as the handler left it, before outer middleware and the cache add to it. */
export class ResponseSnapshot {
  readonly id: number = Math.floor(Math.random() * Number.MAX_SAFE_INTEGER)
  readonly status: number
  readonly statusMessage: string | undefined
  readonly headers: HeaderChange[]
  /** The `Vary` of the handler and the middleware inside the cache. */
  readonly vary: string[]
  readonly contentType: string | undefined
  readonly isEncoded: boolean
  /** By the handler's `Content-Length`, or by the body where that came whole. */
  readonly length: number | undefined
  readonly bornAt: number
  private readonly isCompressible: boolean
  /** Gives a header's value as it went out, where any is not ASCII. */
  readonly bytesOf: ((value: string) => string) | undefined
  ownsEtag = false
  /** Outer middleware sent another body in its place. */
  wasReplaced = false

  constructor(
    private readonly context: CacheContext,
    tracker: HeaderTracker,
    readonly startedAt: number,
    readonly bodyKind: BodyKind,
    /** The body, where it came in one piece. */
    readonly whole: Buffer | undefined,
  ) {
    const { head, policy, exchange } = context
    this.bornAt = context.services.settings.now()
    this.status = head.statusCode
    this.statusMessage = exchange.statusMessage
    this.contentType = fieldText(head.getHeader('content-type'))
    this.isEncoded = (head.getHeader('content-encoding') ?? 'identity') !== 'identity'
    if (this.isEncoded && policy.duration !== undefined) weakenEtag(this.context)

    const declared = head.getHeader('content-length')
    this.length = declared === undefined ? whole?.length : Number(declared)
    this.isCompressible =
      policy.compress &&
      (this.length ?? MIN_ENCODED_BYTES) >= MIN_ENCODED_BYTES &&
      isCompressible(this.contentType) &&
      !BOUND_TO_BYTES.some((name) => head.hasHeader(name))
    this.vary = fieldMembers(head.getHeader('vary'))
    this.headers = tracker.changes()
    this.bytesOf = this.headers.every(([, value]) => isAscii(String(value)))
      ? undefined
      : exchange.watchHeaderBytes?.()
  }

  /** Whether to keep encoded forms, given the response's final `Cache-Control`. */
  wantsEncodings(cacheControl: string | undefined): boolean {
    if (
      !this.isCompressible ||
      this.context.state.placeholders ||
      this.context.state.directives?.extensions.has('no-transform')
    )
      return false
    return cacheControl === undefined || !/no-transform/i.test(cacheControl)
  }

  /** Gives the response an ETag, where the policy wants one and it has none. */
  addEtag(body: Buffer): string | undefined {
    if (!this.lacksEtag()) return undefined
    const etag = makeEtag(body)
    this.headers.push(['ETag', etag])
    this.ownsEtag = true
    return etag
  }

  private lacksEtag(): boolean {
    const { policy, head } = this.context
    const hasBody =
      this.status !== 204 && this.bodyKind !== 'unset' && !this.context.state.placeholders
    return (
      policy.etag &&
      hasBody &&
      !this.ownsEtag &&
      !head.hasHeader('etag') &&
      !this.headers.some(([name, value]) => value !== null && name.toLowerCase() === 'etag')
    )
  }
}
