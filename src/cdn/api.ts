import { isError } from '../errors.js'
import { parseHttpDate } from '../http/date.js'

/** Characters of an answer that an error repeats. */
const MAX_EXCERPT = 300

export interface ApiCall {
  readonly url: string
  readonly method: string
  readonly headers: Record<string, string>
  readonly json?: object
  readonly signal: AbortSignal
  /** Kept out of errors, even where the answer repeats it. */
  readonly token?: string
  /** Whether the JSON of a 2xx, or `undefined` for another body, says that the call worked. */
  readonly confirms?: (answer: unknown) => boolean
}

/** Makes one call of a purge API. Its errors hold plain text, and nothing of the request. */
export async function callApi(call: ApiCall): Promise<void> {
  const { url, method, json, signal, token, confirms } = call
  const hide = (text: string): string => (token ? text.replaceAll(token, '(hidden)') : text)
  const headers = json ? { ...call.headers, 'Content-Type': 'application/json' } : call.headers
  let response: Response
  let text: string
  try {
    // A redirect is not followed, since it would take the token along.
    const body = json && JSON.stringify(json)
    response = await fetch(url, { method, headers, body, signal, redirect: 'manual' })
    text = await response.text()
  } catch (error) {
    throw new Error(hide(reasonOf(error)))
  }
  if (response.ok && (confirms?.(parse(text)) ?? true)) return
  const excerpt = hide(text).replace(/\s+/g, ' ').slice(0, MAX_EXCERPT)
  const { status } = response
  throw Object.assign(new Error(`status ${status} ${excerpt}`.trim()), {
    status,
    retryAfter: retryAfterOf(response.headers.get('retry-after')),
  })
}

/** `fetch` says only "fetch failed", and has the reason in `cause`. */
function reasonOf(error: unknown): string {
  if (!isError(error)) return String(error)
  const { message, code } = Object(error.cause) as { message?: string; code?: string }
  return message || code || error.message
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** RFC 9110 §10.2.3, in seconds. */
function retryAfterOf(value: string | null): number | undefined {
  if (value === null) return undefined
  if (/^\d+$/.test(value)) return Number(value)
  const date = parseHttpDate(value)
  return date === undefined ? undefined : Math.max(0, (date - Date.now()) / 1000)
}
