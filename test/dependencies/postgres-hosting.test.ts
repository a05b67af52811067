import { describe, expect, test } from 'vitest'
import {
  installPostgresTriggers,
  postgresChanges,
  uninstallPostgresTriggers,
} from '../../src/dependencies/sql/index.js'
import { LOCKS } from '../../src/dependencies/sql/postgres-schema.js'
import { postgresForSuite } from '../support/postgres.js'
import { until } from '../support/redis.js'
import { shop } from './postgres-shop.js'
import { opened } from './support.js'

const server = postgresForSuite()

describe('behind PgBouncer', () => {
  const STATE = `SELECT current_setting('transaction_isolation') AS isolation,
    ARRAY(SELECT pg_listening_channels()) AS channels,
    ARRAY(SELECT name FROM pg_settings WHERE source = 'session' AND name LIKE 'default%') AS settings,
    (SELECT count(*)::int FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()) AS locks`

  test('no state is left on the one server connection that the app shares', async () => {
    const db = await server().database()
    await db.query(`CREATE TABLE products (id int PRIMARY KEY);
      ALTER DATABASE ${db.config.database} SET default_transaction_isolation = 'serializable'`)
    const pool = db.pool({ port: await db.bouncer('transaction', 1) })
    const clean = [{ isolation: 'serializable', channels: [], settings: [], locks: 0 }]
    await installPostgresTriggers({ pool, tables: 'products' })
    expect((await pool.query(STATE)).rows).toEqual(clean)
    const { stamp, isCurrent, changes, errors } = opened(postgresChanges({ pool }))
    const before = await stamp('products')
    await pool.query('INSERT INTO products VALUES (1)')
    await until(() => changes.includes('products:1'))
    expect(await isCurrent('products', before)).toBe(false)
    // A query that fails must not leave its transaction open.
    await expect(isCurrent('products', `${before.split(' ')[0]} torn`)).rejects.toThrow('snapshot')
    expect([(await pool.query(STATE)).rows, errors]).toEqual([clean, []])
  })

  test.for(['transaction', 'session'] as const)(
    'in %s mode, changes are found whatever the interval',
    async (mode) => {
      const { db, listen } = await shop(server())
      const { news, errors } = await listen({ pool: db.pool({ port: await db.bouncer(mode, 3) }) })
      await db.query('DELETE FROM products WHERE id = 1')
      expect([await news(), errors]).toEqual([['products', 'products:1'], []])
    },
  )

  test('many installers take turns, and one that fails holds none up', async () => {
    const db = await server().database()
    await db.query('CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (n int)')
    const pool = db.pool({ port: await db.bouncer('transaction', 3) })
    const install = (tables: string) => installPostgresTriggers({ pool, tables })
    const results = await Promise.allSettled(['a, b', 'c', 'b, a', 'a', 'a, b'].map(install))
    expect(results.map(({ status }) => status === 'fulfilled')).toEqual([
      true,
      false,
      true,
      true,
      true,
    ])
    expect((await db.query('SELECT FROM pg_trigger')).rowCount).toBe(8)
    await uninstallPostgresTriggers({ pool })
    expect((await db.query('SELECT FROM pg_trigger')).rowCount).toBe(0)
  })

  test('the lock that release 0.1 has left on a server connection does not hang the installer', async () => {
    const { db, pool } = await shop(server())
    await (await db.session()).query(`SELECT pg_advisory_lock(${LOCKS.sessionInstaller})`)
    await db.query('CREATE TABLE brands (name text PRIMARY KEY)')
    await installPostgresTriggers({ pool, tables: 'brands' })
    expect(
      (await db.query("SELECT FROM pg_trigger WHERE tgrelid = 'brands'::regclass")).rowCount,
    ).toBe(4)
  })
})

describe('a dump restored into a new cluster', () => {
  const newCluster = postgresForSuite()

  test('ends the old stamps, and its entries from the future end no new one', async () => {
    const { db, listen } = await shop(server())
    await db.query(
      `DO $$ BEGIN FOR i IN 1..2000 LOOP PERFORM txid_current(); COMMIT; END LOOP; END $$`,
    )
    await db.query('UPDATE products SET price = 1')
    const old = await (await listen()).stamp('products')
    const copy = await newCluster().database()
    await db.dumpInto(copy)
    // A table may well get the oid that it had.
    await copy.query("UPDATE output_cache.log SET relation = 'products'::regclass")
    const folding = await copy.session()
    await folding.query(`SELECT pg_advisory_lock(${LOCKS.fold})`)

    const follow = () => opened(postgresChanges({ pool: copy.pool() }))
    const { stamp, isCurrent, changes, errors } = follow()
    expect(await isCurrent('products', old)).toBe(false)
    const fresh = await stamp('products')
    await copy.query('INSERT INTO marks VALUES (1)')
    await until(() => changes.includes('marks'))
    expect(changes).not.toContain('products')
    const other = follow()
    expect(await other.isCurrent('products', fresh)).toBe(true)
    // Two restores of one schema can give the triggers equal ids.
    expect(await other.isCurrent('products', fresh.replace(/\d+$/, old.split(' ')[2]!))).toBe(false)

    await folding.query('SELECT pg_advisory_unlock_all()')
    await until(async () => {
      await copy.query('SELECT txid_current()')
      return (
        (await copy.query("SELECT FROM output_cache.log WHERE relation = 'products'::regclass"))
          .rowCount === 0
      )
    })
    await copy.query('DELETE FROM products WHERE id = 1')
    await until(() => changes.includes('products:1'))
    expect([await isCurrent('products', fresh), errors]).toEqual([false, []])
  })
})
