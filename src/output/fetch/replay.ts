import { setImmediate as nextTurn } from 'node:timers/promises'
import { withoutCookies } from '../../http/cookies.js'
import { type Fields, HOP_BY_HOP } from '../../http/fields.js'
import { NOT_REPLAYED, REFRESH, type RequestCopy } from '../exchange.js'
import { copyOf, type Members } from './request.js'

/** A request as it arrived, before any handler changed it. */
export interface Original {
  readonly request: Request
  readonly headers: Fields
  readonly members: Members
}

/** Gives `handle` a marked copy of the request, and settles when its unread response is over. */
export async function replay(
  { request, headers, members }: Original,
  changes: RequestCopy,
  signal: AbortSignal,
  handle: (copy: Request) => Promise<Response>,
): Promise<number | undefined> {
  // The request that is being answered goes first.
  await nextTurn()
  const cookie = headers.cookie && withoutCookies(String(headers.cookie), changes.withoutCookies)
  const url = request.url.replace(/^([^:]*:\/\/[^/?#]*).*$/s, (_, origin) => origin + changes.url)
  const lines = Object.entries({ ...headers, cookie })
    .filter(
      ([name, value]) => value !== undefined && !NOT_REPLAYED.test(name) && !HOP_BY_HOP.has(name),
    )
    .map(([name, value]): [string, string] => [name, String(value)])
  const copy = copyOf(request, url, { headers: lines, signal }, members)
  const answered = handle(Object.assign(copy, { [REFRESH]: true }))
  const timedOut = new Promise<undefined>((resolve) =>
    signal.addEventListener('abort', () => resolve(undefined)),
  )
  return Promise.race([answered.then((response) => discard(response, signal)), timedOut])
}

async function discard(response: Response, signal: AbortSignal): Promise<number | undefined> {
  // A turn for each chunk, or a body without end would keep the event loop to itself.
  const sink = new WritableStream({ write: () => nextTurn() })
  // A body that breaks off has been counted as a refusal.
  await response?.body?.pipeTo(sink, { signal }).catch(() => {})
  return response?.status
}
