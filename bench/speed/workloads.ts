import { CHROME, type Headers, SESSION_COOKIE } from '../workload/browser.js'
import { listing } from '../workload/listing.js'

export interface Workload {
  /** The bytes of a page before it is encoded. */
  readonly size: number
  /** Whether the app mounts its framework's compression. */
  readonly compresses: boolean
  /** Which page comes next: one by Zipf's law, each in turn, or one that was never asked for. */
  readonly order: 'zipf' | 'in-turn' | 'new'
  /** The load puts a random number in place of `VISITOR`. */
  readonly headers: Headers
}

export const PAGES = 1000
export const CONNECTIONS = 32
export const HTML = 'text/html; charset=utf-8'
export const ROUTE = '/products/:id'
export const pathOf = (id: number | string): string => ROUTE.replace(':id', String(id))

const ANALYTICS = [
  '_ga=GA1.1.VISITOR.1758000000',
  '_ga_K4T9XW2B7Q=GS2.1.s1758000000$o3$g1$t1758000420$j60$l0$h0',
  '_gid=GA1.2.1406219733.1758000000',
  '_gcl_au=1.1.902471365.1758000000',
  '_fbp=fb.1.1758000000000.738201946520117384',
].join('; ')

export const BROWSING: Workload = {
  size: 30 * 1024,
  compresses: true,
  order: 'zipf',
  headers: { ...CHROME, Cookie: ANALYTICS },
}

/** For rows in which the cost of compression would hide that of the cache. */
export const SMALL: Workload = { ...BROWSING, size: 2 * 1024, compresses: false }

export const SIGNED_IN: Workload = {
  ...SMALL,
  headers: { ...CHROME, Cookie: `${ANALYTICS}; ${SESSION_COOKIE}=Zk3vQ8rT1mXw7LpA5sYd0HcB` },
}

/** A function that makes the page of a path. Each names its path, so that a mix-up shows. */
export function pagesOf({ size }: Workload): (path: string) => string {
  const list = listing(size)
  return (path) => {
    const heading = `<!doctype html><h1>${path}</h1>`
    return heading + list.slice(heading.length)
  }
}
