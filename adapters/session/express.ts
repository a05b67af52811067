import type { EventEmitter } from 'node:events'
import {
  type CookieLife,
  type SessionRecord,
  type SessionStoreOptions,
  Sessions,
  snapshot,
} from '../../src/data/sessions.js'
import { OutputCacheError } from '../../src/errors.js'
import { loadBaseStore } from './express-session.cjs'

/** Fits express-session's types, which a Koa app lacks. */
// biome-ignore lint/suspicious/noExplicitAny: fits express-session's types, which a Koa app lacks
type Any = any
/** Gets an error, or `null` and the result. */
type Callback<T = void> = (error: Any, result?: T) => void

/** What every store inherits from express-session. */
interface BaseStore extends EventEmitter {
  /** Destroys the request's session, and gives the request a new one. */
  regenerate(req: Any, callback: (error?: Any) => unknown): void
  /** Like `get`, with the methods of `req.session` on the result. */
  load(id: string, callback: Callback<Any>): void
  /** Makes `req.session` from what `get` gave. */
  createSession(req: Any, session: Any): Any
}

/** A store for express-session. Each callback gets the error where a store fails. */
export interface ExpressSessionStore extends BaseStore {
  /** Gives the session, or `null`. */
  get(id: string, callback: Callback<Any>): void
  /** Stores a session. A request cannot bring back one that has ended since it was loaded. */
  set(id: string, session: object, callback?: Callback): void
  /** Restarts the session's lifetime, if it still exists. */
  touch(id: string, session: object, callback?: Callback): void
  /**
   * Ends a session.
   *
   * @example
   * expressStore.destroy(id, (error) => console.log(error ?? 'Signed out'))
   */
  destroy(id: string, callback?: Callback): void
  /**
   * Gives every session, in no order. On Redis it scans the keys of the whole store.
   *
   * @example
   * expressStore.all((error, sessions) => console.log(error ?? sessions))
   */
  all(callback: Callback<Any[]>): void
  /**
   * Counts the sessions, at the cost of `all`.
   *
   * @example
   * expressStore.length((error, count) => console.log(error ?? count))
   */
  length(callback: Callback<number>): void
  /**
   * Ends every session.
   *
   * @example
   * expressStore.clear((error) => console.log(error ?? 'Everyone is signed out'))
   */
  clear(callback?: Callback): void
  /**
   * Closes the store's layer. A Redis client stays open.
   *
   * @example
   * server.close(() => expressStore.close())
   */
  close(): Promise<void>
}

/** Milliseconds by which a stored cookie may be out of date. */
const COOKIE_SLACK = 1000

/**
 * A store for express-session, on the data cache. Throws where that package is not installed.
 *
 * @example
 * const store = expressSessionStore({ layers: [redisStore({ client })], duration: '20m' })
 * app.use(session({ store, secret, resave: false, saveUninitialized: false }))
 */
export function expressSessionStore(options: SessionStoreOptions = {}): ExpressSessionStore {
  const base = newBaseStore()
  const sessions = new Sessions('express-session', options)
  const { createSession } = base
  /** The id under which each `req.session` was loaded. */
  const loaded = new WeakMap<object, string>()

  async function get(id: string): Promise<SessionRecord | null> {
    const found = await sessions.get(id, cookieLifeOf)
    return found ? withPresentExpiry(found.session, found.left) : null
  }

  async function set(id: string, session: object): Promise<void> {
    if (loaded.get(session) !== id) return sessions.set(id, session, cookieLifeOf(session))
    const copy = snapshot(session)
    return sessions.replace(id, () => copy, cookieLifeOf(session))
  }

  const methods: Omit<ExpressSessionStore, Exclude<keyof BaseStore, 'createSession'>> = {
    createSession(req, stored) {
      const session = createSession.call(base, req, stored)
      loaded.set(session, session.id)
      return session
    },
    get: (id, callback) => answer(get(id), callback),
    set: (id, session, callback) => answer(set(id, session), callback),
    touch: (id, session, callback) => answer(sessions.touch(id, cookieLifeOf(session)), callback),
    destroy: (id, callback) => answer(sessions.destroy(id), callback),
    all: (callback) => answer(sessions.all(), callback),
    length: (callback) =>
      answer(
        sessions.all().then((all) => all.length),
        callback,
      ),
    clear: (callback) => answer(sessions.clear(), callback),
    close: () => sessions.close(),
  }

  /** Outside the promise, so that a callback which throws does as it would under any other store. */
  function answer<T>(work: Promise<T>, callback: Callback<T> | undefined): void {
    work.then(
      (result) => callback && process.nextTick(callback, null, result),
      (error) => (callback ? process.nextTick(callback, error) : sessions.report(error)),
    )
  }

  return Object.assign(base, methods)
}

function newBaseStore(): BaseStore {
  const { Store, cause } = loadBaseStore()
  if (Store) return new (Store as new () => BaseStore)()
  const message =
    'expressSessionStore needs the package express-session, which could not be loaded.'
  throw new OutputCacheError('ERR_OUTPUT_CACHE_INVALID_OPTION', message, { cause })
}

function cookieLifeOf(session: object): CookieLife {
  const expires = (session as { cookie?: { expires?: Date | string | null } }).cookie?.expires
  const life = expires ? new Date(expires).getTime() - Date.now() : Number.NaN
  return Number.isNaN(life) ? undefined : life
}

/** `touch` leaves the stored cookie as it was, and a `save()` with that date would end the session. */
function withPresentExpiry(session: SessionRecord, left: number): SessionRecord {
  const life = cookieLifeOf(session)
  if (life === undefined || (life > 0 && left - life < COOKIE_SLACK)) return session
  const expires = new Date(Date.now() + left).toISOString()
  return { ...session, cookie: { ...(session.cookie as object), expires } }
}
