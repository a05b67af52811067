import { createHash } from 'node:crypto'
import type { ServerResponse } from 'node:http'
import type { ResponseCache } from '../output/api/response-cache.js'
import { STYLE } from './style.js'

export interface Reply {
  readonly status: number
  readonly type: string
  readonly body: string
  readonly headers?: Readonly<Record<string, string>>
}

const HEADERS: Readonly<Record<string, string>> = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': [
    "default-src 'none'",
    `style-src 'sha256-${createHash('sha256').update(STYLE).digest('base64')}'`,
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ].join('; '),
  'Cross-Origin-Resource-Policy': 'same-origin',
  // Under `no-referrer`, which an app may have set, a browser's POST says `Origin: null`.
  'Referrer-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
}

export function refusal(status: number, text: string, headers: Reply['headers'] = {}): Reply {
  return { status, type: 'text/plain', body: `${text}\n`, headers }
}

export function send(res: ServerResponse & { outputCache?: ResponseCache }, reply: Reply): void {
  // Something else, such as a timeout, has answered meanwhile.
  if (res.headersSent) return
  // An app-wide `targetedHeaders` field would overrule `no-store`.
  res.outputCache?.setNoServerCaching()
  // App-wide CORS must not let another origin read the page.
  res.removeHeader('Access-Control-Allow-Origin')
  res.statusCode = reply.status
  for (const [name, value] of Object.entries({ ...HEADERS, ...reply.headers })) {
    res.setHeader(name, value)
  }
  res.setHeader('Content-Type', `${reply.type}; charset=utf-8`)
  res.setHeader('Content-Length', Buffer.byteLength(reply.body))
  res.end(reply.body)
}
