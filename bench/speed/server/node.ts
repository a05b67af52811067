import type { App } from './site.js'

export const prepared: App = (site) => {
  const find = site.prepared(({ headers, body }) => ({ head: headers.flat(), body }))
  return (req, res) => {
    const { head, body } = find(req.url)
    res.writeHead(200, head).end(body)
  }
}
