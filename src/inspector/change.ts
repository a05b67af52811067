import type { IncomingMessage } from 'node:http'
import { finished } from 'node:stream'
import type { OutputCache } from '../cache.js'
import type { OutputCacheError } from '../errors.js'
import { type Reply, refusal } from './reply.js'

const MAX_FORM_BYTES = 16 * 1024
const FORM_TYPE = /^\s*application\/x-www-form-urlencoded\s*(;|$)/i
const TOO_LARGE = refusal(413, `A form holds at most ${MAX_FORM_BYTES} bytes.`)

/** What the page says after a change, by the `done` of its query. */
export const NOTICES: ReadonlyMap<string | null, string> = new Map([
  ['removed', 'Invalidated. The matching pages render anew.'],
  ['stale', 'Invalidated softly. The matching pages are stale.'],
  ['queued', 'Invalidated in this process. The others follow once the store is back.'],
])

/** Takes a POST that invalidates a tag or a path. */
export async function change(cache: OutputCache<never>, req: IncomingMessage): Promise<Reply> {
  if (!isSameOrigin(req)) return refusal(403, "A change needs a POST from the page's own origin.")
  const form = await formOf(req)
  if (!(form instanceof URLSearchParams)) return form

  const tag = form.get('tag')?.trim()
  const path = form.get('path')?.trim()
  const soft = form.get('soft') === 'true'
  if (!tag === !path) return refusal(400, 'Give either a tag or a path.')
  if (path && path[0] !== '/') return refusal(400, "A path starts with '/'.")
  try {
    if (tag) await cache.invalidateTags(tag, { soft })
    if (path) await cache.invalidatePath(path, { soft })
  } catch (error) {
    if ((error as OutputCacheError).code === 'ERR_OUTPUT_CACHE_UNDELIVERED') return done('queued')
    throw error
  }
  return done(soft ? 'stale' : 'removed')
}

function done(notice: string): Reply {
  const headers = { Location: `?done=${notice}` }
  return { status: 303, type: 'text/plain', body: `${NOTICES.get(notice)}\n`, headers }
}

/** `Sec-Fetch-Site` comes first, since it holds behind a proxy that rewrites `Host`. */
function isSameOrigin({ headers, socket }: IncomingMessage): boolean {
  const site = headers['sec-fetch-site']
  if (site !== undefined) return site === 'same-origin'
  const host = headers[':authority'] ?? headers.host
  const origin = headers.origin?.toLowerCase()
  // A proxy may have ended TLS, so a plain socket says nothing about the scheme.
  const schemes = (socket as { encrypted?: boolean }).encrypted ? ['https'] : ['https', 'http']
  return typeof host === 'string' && schemes.some((s) => origin === `${s}://${host.toLowerCase()}`)
}

async function formOf(req: IncomingMessage & { body?: unknown }): Promise<URLSearchParams | Reply> {
  if (!FORM_TYPE.test(req.headers['content-type'] ?? '')) {
    return refusal(415, 'Send a form: application/x-www-form-urlencoded.')
  }
  if (Number(req.headers['content-length']) > MAX_FORM_BYTES) return TOO_LARGE
  if (!req.readableEnded) return read(req)

  const { body } = req
  if (typeof body === 'string' || Buffer.isBuffer(body)) return new URLSearchParams(String(body))
  if (typeof body !== 'object' || body === null) {
    return refusal(
      400,
      'The form has been read already. Mount the inspector before the body parser.',
    )
  }
  return new URLSearchParams(Object.entries(body).filter(([, value]) => typeof value === 'string'))
}

function read(req: IncomingMessage): Promise<URLSearchParams | Reply> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = []
    let bytes = 0
    req.on('data', (data: Buffer | string) => {
      const chunk = Buffer.from(data)
      bytes += chunk.length
      // The rest is dropped as it comes: destroying the request would take the answer with it.
      if (bytes > MAX_FORM_BYTES) resolve(TOO_LARGE)
      else chunks.push(chunk)
    })
    finished(req.resume(), (error) => {
      if (error) resolve(refusal(400, 'The form broke off.'))
      else resolve(new URLSearchParams(Buffer.concat(chunks).toString()))
    })
  })
}
