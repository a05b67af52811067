import { installPostgresTriggers, postgresChanges } from '../../src/dependencies/sql/index.js'
import type { PostgresServer } from '../support/postgres.js'
import { until } from '../support/redis.js'
import { opened } from './support.js'

/** A database with triggers on `products`, and on `marks`, which tells when all news is in. */
export async function shop(server: PostgresServer) {
  const db = await server.database()
  const pool = db.pool()
  await db.query(`
    CREATE TABLE products (id int PRIMARY KEY, price int);
    CREATE TABLE marks (n int);
    INSERT INTO products VALUES (1, 0), (2, 0)`)
  await installPostgresTriggers({ pool, tables: ['products', 'marks'] })

  /** The interval is long, so that only a notification or a follow-up brings news. */
  async function listen(options = {}) {
    const listener = opened(postgresChanges({ pool, interval: '1h', ...options }))
    await listener.stamp('marks')
    /** What has been announced of all that is committed by now. */
    async function news() {
      await db.query('INSERT INTO marks VALUES (1)')
      await until(() => listener.changes.includes('marks'))
      return listener.changes.splice(0).filter((name) => !/^(public\.|marks)/.test(name ?? ''))
    }
    return { ...listener, news }
  }
  return { db, pool, listen }
}
