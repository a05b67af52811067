/** Reads and copies a `Request`. */
import { type Fields, fieldText, type MutableFields } from '../../http/fields.js'

export interface Target {
  readonly scheme: string
  readonly host: string
  readonly url: string
  readonly routedUrl: string
}

/** What middleware has put on a request, such as its `user`. */
export type Members = readonly (readonly [name: string, value: unknown])[]

const ABSOLUTE_URL = /^([^:]*):\/\/([^/?#]*)(.*)$/s
const FORM = /^\s*application\/x-www-form-urlencoded/i
const MULTIPART = /^\s*multipart\//i

export function fieldsOf(request: Request): Fields {
  const fields: MutableFields = Object.create(null)
  for (const [name, value] of request.headers) fields[name] = value
  return fields
}

const BY_NAME: ProxyHandler<Headers> = {
  get: fieldOf,
  has: (headers, name) => fieldOf(headers, name) !== undefined,
  ownKeys: (headers) => [...new Set(headers.keys())],
  getOwnPropertyDescriptor(headers, name) {
    const value = fieldOf(headers, name)
    return value === undefined ? undefined : { value, configurable: true, enumerable: true }
  },
}

/** The same as `fieldsOf`, with each field looked up when it is asked for. */
export function liveFieldsOf(headers: Headers): Fields {
  return new Proxy(headers, BY_NAME) as unknown as Fields
}

function fieldOf(headers: Headers, name: string | symbol): string | undefined {
  try {
    return headers.get(name as string) ?? undefined
  } catch {
    // No header can have that name.
    return undefined
  }
}

export function targetOf(request: Request): Target {
  const [, scheme = '', host = '', url = ''] = ABSOLUTE_URL.exec(request.url) ?? []
  const asked = request.headers.get('host') ?? host
  const port = scheme === 'https' ? 443 : 80
  if (asked === host || [host, `${host}:${port}`].includes(asked.toLowerCase()))
    return { scheme, host, url, routedUrl: url }
  // Some servers put their own address in the URL. A handler may go by either, so both are keyed.
  return { scheme, host: asked, url, routedUrl: request.url }
}

/** A request of the same class, with `members` on it. */
export function copyOf(
  request: Request,
  input: Request | string,
  init: RequestInit,
  members: Members = Object.entries(request),
): Request {
  const copy = new (request.constructor as typeof Request)(input, init)
  for (const [name, value] of members)
    if (!Object.hasOwn(copy, name))
      Object.defineProperty(copy, name, {
        value,
        configurable: true,
        enumerable: true,
        writable: true,
      })
  return copy
}

/** A form as its fields and any other body as its bytes, or `undefined` for one that has no key. */
export async function parseBody(
  request: Request,
  headers: Fields,
  maxBytes: number,
): Promise<unknown> {
  const type = fieldText(headers['content-type']) ?? ''
  if (MULTIPART.test(type) || Number(headers['content-length']) > maxBytes) return undefined
  // A body that is used up or breaks off is the handler's to find.
  const bytes = await readClone(request, maxBytes).catch(() => undefined)
  return bytes && FORM.test(type) && !headers['content-encoding'] ? parseForm(bytes) : bytes
}

async function readClone(request: Request, maxBytes: number): Promise<Buffer | undefined> {
  const reader = request.clone().body?.getReader()
  if (!reader) return undefined
  const chunks: Uint8Array[] = []
  for (let length = 0; length <= maxBytes; ) {
    const { done, value } = await reader.read()
    if (done) return Buffer.concat(chunks)
    chunks.push(value)
    length += value.length
  }
  // Not awaited: the cancelling of a clone settles only with the original's.
  reader.cancel().catch(() => {})
  return undefined
}

/** Pairs stay as they were sent, since decoding would merge some that a handler can tell apart. */
function parseForm(bytes: Buffer): Record<string, string[]> {
  const form: Record<string, string[]> = Object.create(null)
  for (const pair of bytes.toString('latin1').split('&')) {
    const [name] = new URLSearchParams(`&${Buffer.from(pair, 'latin1')}`).keys()
    if (name === undefined) continue
    form[name] ??= []
    form[name].push(pair)
  }
  return form
}
