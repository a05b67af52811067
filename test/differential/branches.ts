/** What a page reads without telling the cache: a random tree of headers, cookies and parameters. */
import type { Exchange } from '../support/site.js'
import type { Dialect } from './dialects.js'

export interface Reader {
  c: Exchange
  dialect: Dialect
  /** The policy has a duration. Without one a page has to name its inputs in `Vary`. */
  isTimed: boolean
  /** The cache has `credentialCookies`. */
  namesCredentials: boolean
}

const header =
  (name: string) =>
  ({ c, isTimed }: Reader) => {
    if (!isTimed) c.append('Vary', name)
    return c.header(name)
  }

const parseCookie = (c: Exchange, name: string) =>
  new RegExp(`(?:^|; )${name}=([^;]*)`).exec(c.header('cookie') ?? '')?.[1]

export const cookie =
  (name: string) =>
  ({ c, dialect, isTimed, namesCredentials }: Reader) => {
    if (namesCredentials && !(isTimed && dialect.cookie)) c.append('Vary', 'Cookie')
    return (dialect.cookie ?? parseCookie)(c, name)
  }

export const sources = {
  'hx-request': header('hx-request'),
  accept: header('accept'),
  'x-forwarded-prefix': header('x-forwarded-prefix'),
  'x-access-token': header('x-access-token'),
  currency: cookie('currency'),
  size: cookie('size'),
  sort: ({ c }) => c.query.get('sort') ?? undefined,
  /** These read, and the page does not depend on it. */
  'request id': ({ c }) => void c.header('x-request-id'),
  'client id': (reader) => void cookie('_ga')(reader),
  'copy of the headers': ({ c }) => void { ...c.req.headers },
  'new headers': ({ c, dialect }) => dialect.replaceHeaders?.(c),
} satisfies Record<string, (reader: Reader) => string | undefined>

type Source = keyof typeof sources

export interface Branch {
  source: Source
  ifPresent: Source | undefined
  ifAbsent: Source | undefined
}

/** In hexadecimal, so that a read which the cache has missed is not saved by its search for echoes. */
export function follow(branches: Branch[], reader: Reader): unknown[] {
  const read = (source: Source | undefined) => {
    const value = source && sources[source](reader)
    return value === undefined ? undefined : Buffer.from(value).toString('hex')
  }
  return branches.map(({ source, ifPresent, ifAbsent }) => {
    const value = read(source)
    return [value, read(value === undefined ? ifAbsent : ifPresent)]
  })
}

/** How a page repeats the values that the policy ignores. Each returns its text for the body. */
export const echoes = {
  'its URL': ({ c }) => encodeURIComponent(c.req.url!.replace(/[?&]utm_source=\w+/, '')),
  'a parameter': ({ c }) => JSON.stringify(c.query.get('utm_term')),
  'a cookie': ({ c }) => `${parseCookie(c, '_ga')}`,
  'a header'({ c }) {
    c.set('X-Campaign', encodeURIComponent(c.query.get('utm_term') ?? ''))
    return ''
  },
} satisfies Record<string, (reader: Reader) => string>
