export type { SessionStoreOptions } from '../src/data/sessions.js'
export { type ExpressSessionStore, expressSessionStore } from './session/express.js'
export { type KoaSessionStore, koaSessionStore } from './session/koa.js'
