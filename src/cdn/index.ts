export type { Cdn, PurgeOptions } from '../policy/cdn.js'
export { type CloudflareOptions, cloudflare } from './cloudflare.js'
export { type FastlyOptions, fastly } from './fastly.js'
export { type VarnishOptions, varnish } from './varnish.js'
