// A Fetch handler on PORT: a cached page, and a POST that changes it. `Bun.serve` takes the same options.
import { serve } from '@hono/node-server'
import { createOutputCache } from 'http-output-cache'
import { fetchCache, outputCacheOf } from 'http-output-cache/fetch'

const cache = createOutputCache()
let likes = 0

async function handle(request: Request): Promise<Response> {
  if (request.method === 'POST') {
    likes++
    await cache.invalidateTags('likes')
    return new Response(null, { status: 303, headers: { location: '/' } })
  }
  outputCacheOf(request).tag('likes')
  const page = `<p>Likes: ${likes}</p><form method="post"><button>Like</button></form>`
  return new Response(page, { headers: { 'content-type': 'text/html' } })
}

const fetch = fetchCache(cache, handle, { duration: '5m', location: 'server' })

serve({ fetch, hostname: '127.0.0.1', port: Number(process.env.PORT ?? 3000) }, ({ port }) =>
  console.log(`Listening on http://127.0.0.1:${port}/`),
)
