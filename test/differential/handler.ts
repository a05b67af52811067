/**
 * The random pages. A page depends only on its plan, the data's version and the inputs that it
 * declares or reads, so the cache may share it. A fault is the exception: it strikes one request, unkeyed.
 */
import { createHash } from 'node:crypto'
import { Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Exchange } from '../support/site.js'
import { type Branch, cookie, echoes, follow, type Reader } from './branches.js'

export interface PagePlan {
  writer: keyof typeof writers
  bytes: number
  status: number | undefined
  habits: (keyof typeof headerHabits)[]
  reads: (keyof typeof inputs)[]
  branches: Branch[]
  echo: keyof typeof echoes | undefined
  isAsync: boolean
}

interface Page {
  c: Exchange
  text: string
  status: number
  version: number
  /** Writes to Node's response, behind the framework's back. */
  raw(write: (res: Exchange['res']) => unknown): Promise<unknown>
}

export const TAG = 'Smith, John'
export const AUTHOR = 'Jürgen'
export const DOWNLOAD = 'attachment; filename="März.csv"'
export const FAILURE = 'The page failed'
const TYPE = 'text/plain; charset=utf-8'

function thirds(text: string): Buffer[] {
  const bytes = Buffer.from(text)
  const size = Math.ceil(bytes.length / 3)
  return [0, 1, 2].map((index) => bytes.subarray(index * size, (index + 1) * size))
}

async function* slowly(text: string, error?: Error) {
  for (const piece of thirds(text)) {
    yield piece
    await nextTurn()
    if (error) throw error
  }
}

const streamOf = (text: string, error?: Error) =>
  Readable.from(slowly(text, error), { objectMode: false })
const digest = (text: string) => createHash('sha1').update(text).digest('hex').slice(0, 12)

/** What a page can branch on, each declared in the way that the cache asks for. */
export const inputs = {
  parameter: ({ c }) => c.query.getAll('id').join(),
  cookie: (reader) => ['theme', 'session'].map((name) => cookie(name)(reader)).join(),
  authorization: ({ c }) => c.header('authorization'),
  'header in Vary'({ c }) {
    c.append('Vary', 'Accept-Language')
    return c.header('accept-language')
  },
  'header in the key'({ c }) {
    c.outputCache?.varyByHeader('x-device')
    return c.header('x-device')
  },
} satisfies Record<string, (reader: Reader) => string | undefined>

export const headerHabits = {
  repeated: ({ c }) => c.set('X-Repeated', ['one', 'two, three', 'one']),
  appended: ({ c }) => c.append('Link', '</page.css>; rel=preload'),
  joined: ({ c }) => c.set('X-List', `${c.res.getHeader('x-list') ?? 'none'}, page`),
  replaced: ({ c }) => c.set('X-Frame-Options', 'DENY'),
  removed: ({ c }) => c.res.removeHeader('X-Site'),
  empty: ({ c }) => c.set('X-Empty', ''),
  'Latin-1': ({ c }) => c.set('X-Author', AUTHOR),
  download: ({ c }) => c.set('Content-Disposition', DOWNLOAD),
  'named like a timing'({ c }) {
    c.set('Retry-After', '120')
    c.set('X-Timespan', '2020-2024')
  },
  version: ({ c, version }) => c.set('X-Version', String(version)),
  'strong ETag': ({ c, text }) => c.set('ETag', `"${digest(text)}"`),
  'weak ETag': ({ c, text }) => c.set('ETag', `W/"${digest(text)}"`),
  'Last-Modified': ({ c, version }) =>
    c.set('Last-Modified', new Date(Date.UTC(2020, 0, 1 + version)).toUTCString()),
  'no-transform': ({ c }) => c.set('Cache-Control', 'max-age=60, no-transform'),
} satisfies Record<string, (page: Page) => void>

/** Each returns what a portable handler returns. */
export const writers = {
  text: ({ text }) => text,
  buffer: ({ text }) => Buffer.from(text),
  json: ({ text }) => ({ text }),
  stream({ c, text }) {
    c.set('Content-Type', TYPE)
    return streamOf(text)
  },
  'stream of known length'({ c, text }) {
    c.set('Content-Length', String(Buffer.byteLength(text)))
    return streamOf(text)
  },
  end: ({ raw, text }) => raw((res) => res.setHeader('Content-Type', TYPE).end(text)),
  'end in Latin-1': ({ raw, text }) => raw((res) => res.end(text, 'latin1')),
  'end with a view': ({ raw, text }) =>
    raw((res) => res.end(new TextEncoder().encode(`--${text}`).subarray(2))),
  'writeHead with an object': ({ raw, text, status }) =>
    raw((res) => res.writeHead(status, { 'Content-Type': TYPE, 'X-Head': ['a', 'b'] }).end(text)),
  'writeHead with a message': ({ raw, text, status }) =>
    raw((res) => res.writeHead(status, 'Fine', { 'X-Head': 1 }).end(text)),
  'writeHead with a list': ({ raw, text, status }) =>
    raw((res) => res.writeHead(status, ['Content-Type', TYPE, 'X-Head', 'a']).end(text)),
  pieces: ({ raw, text }) =>
    raw((res) => {
      res.setHeader('Content-Type', TYPE)
      for (const piece of thirds(text)) res.write(piece.toString('hex'), 'hex')
      res.end()
    }),
  'pieces while the client stays': ({ raw, text }) =>
    raw(async (res) => {
      for await (const piece of slowly(text)) if (!res.destroyed) res.write(piece)
      res.end()
    }),
  flushHeaders: ({ raw, text }) =>
    raw(async (res) => {
      res.setHeader('Content-Type', TYPE).flushHeaders()
      await nextTurn()
      res.end(text)
    }),
  pipe: ({ raw, text }) => raw((res) => streamOf(text).pipe(res.setHeader('Content-Type', TYPE))),
} satisfies Record<string, (page: Page) => unknown>

const answerWith = (status: number) => (page: Page) => {
  page.c.status(status)
  page.c.res.removeHeader('Cache-Control')
  return `Status ${status}`
}

const afterHalf = (fail: (res: Exchange['res']) => unknown) => (page: Page) =>
  page.raw(async (res) => {
    res.write(thirds(page.text)[0])
    await nextTurn()
    fail(res)
  })

function fail(): never {
  // Express prints the stack, which would name the cache.
  throw Object.assign(new Error(FAILURE), { stack: FAILURE })
}

export const faults = {
  throw: fail,
  '503': answerWith(503),
  '429': answerWith(429),
  'half, then a throw': afterHalf(fail),
  'half, then destroy': afterHalf((res) => res.destroy()),
  // Behind koa-compress nothing else closes the response. The framework has its turn first.
  'half a stream': ({ c: { res }, text }) =>
    streamOf(text, new Error('The stream failed')).on('error', () =>
      setTimeout(() => res.writableEnded || res.destroy(), 20),
    ),
  cookie({ c }) {
    c.setCookie('session', 'new')
    return 'Welcome'
  },
  private({ c }) {
    c.set('Cache-Control', 'private')
    return 'For one client'
  },
  /** The request has a parameter that the policy ignores and the page redirects away. */
  tracking({ c }) {
    c.status(301)
    c.set('Location', c.req.url!.replace(/[?&]utm_source=\w+/, ''))
    return 'Moved'
  },
} satisfies Record<string, (page: Page) => unknown>

export async function render(
  reader: Reader,
  plan: PagePlan,
  { name, version }: { name: string; version: number },
): Promise<unknown> {
  const { c, dialect } = reader
  const read = [...plan.reads.map((input) => inputs[input](reader)), follow(plan.branches, reader)]
  const keyed = `${name}, version ${version}, für ${JSON.stringify(read)}`
  const line = `${keyed} ${plan.echo && reader.isTimed ? echoes[plan.echo](reader) : ''}\n`
  const status = plan.status ?? 200
  const page: Page = {
    c,
    status,
    version,
    text: status === 204 ? '' : line.repeat(Math.ceil(plan.bytes / line.length)),
    async raw(write) {
      dialect.takeOver(c)
      await write(c.res)
      return dialect.answered()
    },
  }
  c.outputCache?.tag(TAG)
  if (plan.isAsync) await nextTurn()
  const fault = c.header('x-fault') as keyof typeof faults | undefined
  // A 204 has no body to break off. Express answers a throw with a 404 that was set before it,
  // and the cache stores an error handler's answer whose status is listed.
  c.status(fault === 'throw' || (fault && status === 204) ? 200 : status)
  if (status === 301 || status === 302) c.set('Location', `/elsewhere?from=${digest(keyed)}`)
  if (fault === 'throw' && dialect.hidesErrors) c.res.removeHeader('Cache-Control')
  if (fault) return faults[fault](page)
  for (const habit of plan.habits) headerHabits[habit](page)
  return writers[plan.writer](page)
}
