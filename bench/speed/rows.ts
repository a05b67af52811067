import type { AppName } from './server/apps.js'
import { BROWSING, SIGNED_IN, SMALL, type Workload } from './workloads.js'

/** What every measured response has to be. A `hit` is any answer without a run of the handler. */
export type Outcome = 'hit' | 'early' | 'stored' | 'bypass' | 'rendered'

export interface Contender {
  readonly app: AppName
  /** Names the arrangement, since a ratio means nothing without it. */
  readonly label: string
  /** Default: `hit`. */
  readonly outcome?: Outcome
  readonly needs?: 'redis-server' | 'varnishd'
  /** The app is handed the responses of this package, and sends those. */
  readonly isCeiling?: true
}

/** Servers that take turns under one workload. */
export interface Row {
  readonly title: string
  readonly workload: Workload
  readonly ours: Contender
  readonly others: readonly Contender[]
}

export const EXPRESS: Contender = { app: 'express/ours', label: 'Express middleware' }
export const NO_CACHE: Contender = { app: 'express/none', label: 'No cache', outcome: 'rendered' }
const APICACHE: Contender = {
  app: 'express/apicache',
  label: 'apicache before `compression()`, encoding in its key',
}
const APICACHE_PLUS: Contender = {
  app: 'express/apicachePlus',
  label: 'apicache-plus before `compression()`, pipelined',
  needs: 'redis-server',
}
const FASTIFY: Contender = { app: 'fastify/ours', label: 'Fastify plugin' }
const NEST: Contender = { app: 'nest/ours', label: '`@Cached` on Express' }

export const ROWS: Readonly<Record<string, Row>> = {
  early: {
    title: 'Early hit',
    workload: BROWSING,
    ours: { app: 'express/early', label: '`nodeCache` before Express', outcome: 'early' },
    others: [
      { app: 'node/prepared', label: '`node:http` sending prepared bytes', isCeiling: true },
      APICACHE,
      {
        app: 'express/apicacheFirst',
        label: 'apicache before all middleware, encoding in its key',
      },
      { app: 'express/origin', label: 'Varnish, dropping the cookies', needs: 'varnishd' },
    ],
  },
  express: {
    title: 'Express hit',
    workload: BROWSING,
    ours: EXPRESS,
    others: [
      APICACHE,
      { app: 'express/routeCache', label: 'route-cache, no ETag; compresses each hit' },
    ],
  },
  'express-ahead': {
    title: 'Express hit, mounted before `compression()`',
    workload: BROWSING,
    ours: { ...EXPRESS, app: 'express/ahead' },
    others: [APICACHE],
  },
  koa: {
    title: 'Koa hit',
    workload: BROWSING,
    ours: { app: 'koa/ours', label: 'Koa middleware' },
    others: [{ app: 'koa/cash', label: 'koa-cash with its own gzip, in a Map of Buffers' }],
  },
  fastify: {
    title: 'Fastify hit',
    workload: BROWSING,
    ours: FASTIFY,
    others: [
      { app: 'fastify/prepared', label: 'The same app sending prepared bytes', isCeiling: true },
      { app: 'fastify/lcache', label: 'fastify-lcache; compresses each hit' },
    ],
  },
  'fastify-small': {
    title: 'Fastify hit of 2 KiB, no compression',
    workload: SMALL,
    ours: FASTIFY,
    others: [{ app: 'fastify/lcache', label: 'fastify-lcache' }],
  },
  hono: {
    title: 'Hono hit',
    workload: BROWSING,
    ours: { app: 'hono/ours', label: 'Hono middleware' },
    others: [
      { app: 'hono/prepared', label: 'The same app sending prepared bytes', isCeiling: true },
      { app: 'hono/cache', label: '`hono/cache` before `compress()`, in a Map of bytes' },
    ],
  },
  nest: {
    title: 'NestJS hit',
    workload: BROWSING,
    ours: NEST,
    others: [
      { app: 'nest/interceptor', label: '`CacheInterceptor`, no ETag; compresses each hit' },
    ],
  },
  'nest-small': {
    title: 'NestJS hit of 2 KiB, no compression',
    workload: SMALL,
    ours: NEST,
    others: [{ app: 'nest/interceptor', label: '`CacheInterceptor`, no ETag' }],
  },
  redis: {
    title: 'Redis as the only layer, each page in turn',
    workload: { ...BROWSING, order: 'in-turn' },
    ours: { ...EXPRESS, app: 'express/redis', needs: 'redis-server' },
    others: [APICACHE_PLUS],
  },
  'redis-ahead': {
    title: 'The same, mounted before `compression()`',
    workload: { ...BROWSING, order: 'in-turn' },
    ours: { ...EXPRESS, app: 'express/redisAhead', needs: 'redis-server' },
    others: [APICACHE_PLUS],
  },
  miss: {
    title: 'Stored miss of 2 KiB, no compression',
    workload: { ...SMALL, order: 'new' },
    ours: { ...EXPRESS, label: 'Express middleware, full store', outcome: 'stored' },
    others: [NO_CACHE],
  },
  bypass: {
    title: 'Bypass of 2 KiB, no compression',
    workload: SIGNED_IN,
    ours: { ...EXPRESS, outcome: 'bypass' },
    others: [NO_CACHE],
  },
}
