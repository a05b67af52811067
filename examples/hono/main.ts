// A Hono app on PORT: a cached page, and a POST that changes it.
import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import { compress } from 'hono/compress'
import { html } from 'hono/html'
import { secureHeaders } from 'hono/secure-headers'
import { createOutputCache } from 'http-output-cache'
import { honoCache } from 'http-output-cache/hono'

const cache = createOutputCache({ profiles: { page: { duration: '5m', location: 'server' } } })
const cached = honoCache(cache)
let likes = 0

const app = new Hono()
app.use(secureHeaders(), compress())

app.get('/', cached('page'), (c) => {
  c.var.outputCache.tag('likes')
  return c.html(html`<p>Likes: ${likes}</p><form method="post"><button>Like</button></form>`)
})

app.post('/', async (c) => {
  likes++
  await cache.invalidateTags('likes')
  return c.redirect('/', 303)
})

serve(
  { fetch: app.fetch, hostname: '127.0.0.1', port: Number(process.env.PORT ?? 3000) },
  ({ port }) => console.log(`Listening on http://127.0.0.1:${port}/`),
)
