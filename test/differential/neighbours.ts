/** Middleware around the cache. */
import helmet from 'helmet'
import type { Native, Site } from '../support/site.js'
import type { Dialect } from './dialects.js'

type Neighbour = (site: Site, dialect: Dialect) => Native

/** These may stand on either side of the cache. */
export const innerNeighbours = {
  compression: (_site, dialect) => dialect.compression(),
  cors: (_site, dialect) => dialect.cors(),
  helmet(site) {
    const protect = helmet()
    return site.middleware((c) => protect(c.req, c.res, () => {}))
  },
  'site headers': (site) =>
    site.middleware((c) => {
      c.set('X-Site', 'shop')
      c.set('X-List', 'site')
      c.append('Link', '</site.css>; rel=preload')
    }),
} satisfies Record<string, Neighbour>

export const outerNeighbours = {
  ...innerNeighbours,
  'request id': (site) => site.middleware((c) => c.set('X-Request-Id', c.header('x-request-id')!)),
  /** Sets a header as the head goes out, as `on-headers` does for sessions and timers. */
  'late header': (site) =>
    site.middleware(({ res }) => {
      const { writeHead } = res
      res.writeHead = (...args: Native[]) => {
        if (!res.headersSent) res.setHeader('X-Late', 'yes')
        return writeHead.apply(res, args as Native)
      }
    }),
} satisfies Record<string, Neighbour>
