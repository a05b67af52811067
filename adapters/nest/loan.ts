import { StreamableFile } from '@nestjs/common'
import { fieldText, type MutableFields } from '../../src/http/fields.js'
import { attempt } from '../../src/maybe-promise.js'
import {
  changedValue,
  restoreHeaders,
  snapshotHeaders,
} from '../../src/output/entry/header-changes.js'
import type { Hit } from '../../src/output/serve/hit.js'

/** NestJS sets these as it writes, after the interceptors. */
const OF_THE_BODY = /^(content-type|etag)$/i
/** What Express and Fastify make of a member that the page lacks. */
const MISSING = ['undefined', '']

/**
 * A stored page, lent to the interceptors in place of the handler's value. It is their own earlier
 * result, so a header that they make of it may be wrong, and a stored one may be another request's.
 */
export class Loan {
  readonly value: unknown
  /** The stored headers that an interceptor may have set. */
  private readonly names: string[]
  private readonly whenLent: MutableFields
  private whenRead: MutableFields | undefined

  constructor(
    readonly hit: Hit,
    hasTemplate: boolean,
  ) {
    const value = hasTemplate ? {} : handlerValueOf(hit)
    this.names = hit.entry.headers.flatMap(([name]) =>
      OF_THE_BODY.test(name) ? [] : name.toLowerCase(),
    )
    this.whenLent = snapshotHeaders(hit.context.head)
    this.value = this.names.length > 0 ? this.watched(value) : value
  }

  /** Call once the interceptors are done. False where it cannot tell which value of a header is right. */
  settle(): boolean {
    const { hit, whenLent } = this
    const now = hit.context.head.getHeaders()
    for (const name of this.names) {
      const value = fieldText(now[name])
      if (value === fieldText(whenLent[name]) || value === changedValue(hit.entry.headers, name))
        continue
      // What was set before anybody looked at the page cannot come from it.
      if (value === fieldText((this.whenRead ?? now)[name])) hit.leaveHeader(name)
      else if (!MISSING.includes(value as string)) return false
    }
    return true
  }

  /** Takes back the headers that the interceptors have made of the page. */
  recall(): void {
    restoreHeaders(this.hit.context.head, this.whenLent)
  }

  private watched(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) {
      this.whenRead = this.whenLent
      return value
    }
    const noted = <T>(result: T): T => {
      this.whenRead ??= snapshotHeaders(this.hit.context.head)
      return result
    }
    return new Proxy(value, {
      // A promise asks any value for `then`.
      get: (page, name) =>
        name === 'then' ? Reflect.get(page, name) : noted(Reflect.get(page, name)),
      has: (page, name) => noted(Reflect.has(page, name)),
      ownKeys: (page) => noted(Reflect.ownKeys(page)),
    })
  }
}

/** The page as a handler would have returned it. Interceptors often take `undefined` for a 404. */
function handlerValueOf({ entry, context }: Hit): unknown {
  const type =
    changedValue(entry.headers, 'content-type') ?? fieldText(context.head.getHeader('content-type'))
  if (type?.startsWith('text/')) return entry.body.toString()
  const parse = (): unknown => JSON.parse(entry.body.toString())
  // A copy, or an interceptor that changes it would change the page for everybody.
  const file = (): unknown =>
    entry.body.length > 0 ? new StreamableFile(Buffer.from(entry.body)) : undefined
  return type?.includes('json') ? attempt(parse, file) : file()
}
