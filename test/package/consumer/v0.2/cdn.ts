import assert from 'node:assert/strict'
import { test } from 'node:test'
import type { ErrorCode } from 'http-output-cache'
import {
  type Cdn,
  type CloudflareOptions,
  cloudflare,
  type FastlyOptions,
  fastly,
  type PurgeOptions,
  type VarnishOptions,
  varnish,
} from 'http-output-cache/cdn'
import { has, site, until } from '../v0.1/site.js'

const endpoint = 'http://127.0.0.1:9'
const PAGE = { duration: 60, location: 'server', cdnDuration: '1d', tags: 'news' } as const
export const code: ErrorCode = 'ERR_OUTPUT_CACHE_CDN'

test("each provider's headers", async () => {
  const zone: CloudflareOptions = { zoneId: 'zone', token: 'token', endpoint }
  const service: FastlyOptions = { serviceId: 'service', token: 'token', endpoint }
  const servers: VarnishOptions = { url: [endpoint] }
  const providers: [Cdn, string, string][] = [
    [cloudflare(zone), 'cloudflare-cdn-cache-control', 'cache-tag'],
    [fastly(service), 'surrogate-control', 'surrogate-key'],
    [varnish(servers), 'surrogate-control', 'xkey'],
  ]
  for (const [cdn, lifetime, tags] of providers) {
    assert.equal(cdn.tagHeader.toLowerCase(), tags)
    has(await site(PAGE, { cdn }).get(), {
      [lifetime]: 'max-age=86400',
      'cache-control': 'no-cache',
    })
  }
})

test('a CDN of your own is purged', async () => {
  const purges: unknown[] = []
  const cdn: Cdn = {
    name: 'Own',
    lifetimeHeader: 'CDN-Cache-Control',
    tagHeader: 'Tags',
    purge: async (tags: readonly string[], { soft }: PurgeOptions) => purges.push([tags, soft]),
  }
  await site(PAGE, { cdn }).cache.invalidateTags('news', { soft: true })
  await until(() => purges.length > 0)
  assert.deepEqual(purges, [[['news'], true]])
})
