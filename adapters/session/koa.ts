import {
  type CookieLife,
  type SessionRecord,
  type SessionStoreOptions,
  Sessions,
  snapshot,
} from '../../src/data/sessions.js'

/** The last argument of koa-session's calls. */
interface Call {
  /** The request's context. */
  ctx?: object
}

/** Milliseconds, or `'session'` for a cookie that ends with the browser. */
type MaxAge = number | 'session'

/** A store for koa-session. Each method rejects where a store fails. */
export interface KoaSessionStore {
  /** Resolves to the session or `undefined`, and restarts its `duration`. */
  get(id: string, maxAge?: MaxAge, call?: Call): Promise<Record<string, unknown> | undefined>
  /** Stores a session. A request cannot bring back one that has ended since it was loaded. */
  set(id: string, session: object, maxAge?: MaxAge, call?: Call): Promise<void>
  /**
   * Ends a session.
   *
   * @example
   * await koaStore.destroy(id)
   */
  destroy(id: string, call?: Call): Promise<void>
  /**
   * Closes the store's layer. A Redis client stays open.
   *
   * @example
   * server.close(() => koaStore.close())
   */
  close(): Promise<void>
}

/** What koa-session adds to a session as it saves it. */
const COOKIE_FIELDS: ReadonlySet<string> = new Set(['_expire', '_maxAge', '_session'])

/**
 * A store for koa-session, on the data cache.
 *
 * @example
 * import session from 'koa-session'
 *
 * const app = new Koa({ keys: [secret] })
 * const store = koaSessionStore({ layers: [redisStore({ client })], duration: '20m' })
 * app.use(session({ store }, app))
 */
export function koaSessionStore(options: SessionStoreOptions = {}): KoaSessionStore {
  const sessions = new Sessions('koa-session', options)
  /** The session that each request has loaded, with the app's data as the request last had it. */
  const loaded = new WeakMap<object, { id: string; data: string }>()

  return {
    async get(id, _maxAge, { ctx } = {}) {
      const session = (await sessions.get(id, cookieLifeOf))?.session
      if (ctx && session) loaded.set(ctx, { id, data: JSON.stringify(dataOf(session)) })
      return session
    },

    async set(id, session, maxAge, { ctx } = {}) {
      const life = typeof maxAge === 'number' ? maxAge : undefined
      const before = ctx && loaded.get(ctx)
      if (before?.id !== id) return sessions.set(id, session, life)
      const copy = snapshot(session)
      const data = JSON.stringify(dataOf(copy))
      // `rolling` and `renew` save data that has not changed, which must not undo another's write.
      const renewed = (stored: SessionRecord): SessionRecord => ({
        ...dataOf(stored),
        ...cookieFieldsOf(copy),
      })
      await sessions.replace(id, data === before.data ? renewed : () => copy, life)
      before.data = data
    },

    async destroy(id, { ctx } = {}) {
      await sessions.destroy(id)
      // A request that has ended its own session may begin another under the same id.
      if (ctx && loaded.get(ctx)?.id === id) loaded.delete(ctx)
    },

    close: () => sessions.close(),
  }
}

function cookieLifeOf({ _expire }: SessionRecord): CookieLife {
  return typeof _expire === 'number' ? _expire - Date.now() : undefined
}

function dataOf(session: SessionRecord): SessionRecord {
  return Object.fromEntries(Object.entries(session).filter(([name]) => !COOKIE_FIELDS.has(name)))
}

function cookieFieldsOf(session: SessionRecord): SessionRecord {
  return Object.fromEntries(Object.entries(session).filter(([name]) => COOKIE_FIELDS.has(name)))
}
