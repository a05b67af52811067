// What the samples in the docs may use without declaring it.
declare const app: import('express').Express
declare const cache: import('http-output-cache').OutputCache
declare const cached: import('http-output-cache/express').ExpressCached
declare const createOutputCache: typeof import('http-output-cache').createOutputCache
declare const loadConfig: typeof import('http-output-cache').loadConfig
declare const expressCache: typeof import('http-output-cache/express').expressCache
declare const installPostgresTriggers: typeof import('http-output-cache/sql').installPostgresTriggers
declare const uninstallPostgresTriggers: typeof import('http-output-cache/sql').uninstallPostgresTriggers

declare namespace express {
  type Request = import('express').Request
  type Response = import('express').Response
}

declare const handler: import('express').RequestHandler
declare const list: typeof handler
declare const terms: typeof handler
declare const about: typeof handler
declare const pool: import('pg').Pool
declare const connection: { query(sql: string): Promise<unknown[]> }
declare const webhooks: import('node:events').EventEmitter
declare const log: Console
declare const url: string
declare const secret: string
declare function mapStore(): import('http-output-cache').Store
declare function renderProduct(id: string): Promise<string>

type Data<T> = import('http-output-cache').DataCache<T>
type Product = { stock: number }
type Order = { isPaid: boolean }
declare class Money {
  readonly cents: number
  static parse(text: string): Money
}
declare const id: string
declare const clientId: string
declare const client: import('ioredis').Redis
declare const db: { loadProduct(id: string): Promise<Product> }
declare const counters: Data<number>
declare const orders: Data<Order>
declare const rates: Data<number>
declare function charge(order: Order): Promise<Order>
declare function fetchRates(): Promise<number>
