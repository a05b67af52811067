// What the examples in TSDoc comments may use without declaring it, beside the package's exports.
declare const app: import('express').Express
declare const res: import('express').Response
declare const handler: import('express').RequestHandler
declare const router: import('@koa/router').default
declare const server: import('node:http').Server
declare const client: import('ioredis').Redis
declare const pool: import('pg').Pool
declare const webhooks: import('node:events').EventEmitter

declare const createServer: typeof import('node:http').createServer
declare const readFile: typeof import('node:fs/promises').readFile
declare const session: typeof import('express-session')
declare const Fastify: typeof import('fastify').fastify
declare const Hono: typeof import('hono').Hono
declare const Koa: typeof import('koa')
declare const Redis: typeof import('ioredis').Redis
declare namespace express {
  type Request = import('express').Request
  type Response = import('express').Response
}
declare namespace Koa {
  type Context = import('koa').Context
}

type ChangeSource = import('http-output-cache').ChangeSource
declare const cache: import('http-output-cache').OutputCache
declare const cached: import('http-output-cache/express').ExpressCached
declare const products: import('http-output-cache').DataCache<{ stock: number }>
declare const counters: import('http-output-cache').DataCache<number>
declare const expressStore: import('http-output-cache/session').ExpressSessionStore
declare const koaStore: import('http-output-cache/session').KoaSessionStore
declare const storeHost: import('http-output-cache/testing').StoreHost
declare const subscriber: import('http-output-cache/testing').Subscriber
declare const codec: import('http-output-cache/testing').Codec<unknown>
declare const item: import('http-output-cache/testing').Item

declare const id: string
declare const key: string
declare const secret: string
declare const token: string
declare const zoneId: string
declare const serviceId: string
declare const article: { revision: number; updatedAt: Date; isDraft: boolean }
declare const message: { tags: string[]; soft: boolean }
declare function isAdmin(req: import('express').Request): boolean
declare function loadProduct(id: string): Promise<{ stock: number }>
declare function renderMenu(): Promise<string>
