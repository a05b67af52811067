import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import fc from 'fast-check'
import pg from 'pg'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import {
  installPostgresTriggers,
  postgresChanges,
  uninstallPostgresTriggers,
} from '../../src/dependencies/sql/index.js'
import { literal } from '../../src/dependencies/sql/names.js'
import { KEPT_ENTRIES } from '../../src/dependencies/sql/postgres-schema.js'
import { postgresForSuite } from '../support/postgres.js'
import { until } from '../support/redis.js'
import { shop } from './postgres-shop.js'
import { opened } from './support.js'

const server = postgresForSuite()

const setUp = () => shop(server())

describe('changes', () => {
  test.for([
    ['INSERT INTO products VALUES (3, 0)', ['products', 'products:3']],
    ['UPDATE products SET id = 5 WHERE id = 1', ['products', 'products:1', 'products:5']],
    ['DELETE FROM products WHERE id = 2', ['products', 'products:2']],
    [
      'INSERT INTO products VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET price = 1',
      ['products', 'products:1'],
    ],
    ['TRUNCATE products', ['products', 'products:']],
    ['INSERT INTO products SELECT generate_series(3, 50000)', ['products', 'products:']],
    ['ALTER TABLE products RENAME id TO sku; DELETE FROM products', ['products', 'products:']],
    ['ALTER TABLE products DROP id; DELETE FROM products WHERE false', []],
    ['DROP TABLE products', ['products', 'products:']],
    ['UPDATE products SET price = 1 WHERE false', []],
    ['BEGIN; DELETE FROM products; ROLLBACK', []],
    ['BEGIN; SAVEPOINT s; DELETE FROM products; ROLLBACK TO s; COMMIT', []],
  ] as const)('%s', async ([sql, expected]) => {
    const { db, listen } = await setUp()
    const { news, errors } = await listen()
    await db.query(sql)
    expect([(await news()).sort(), errors]).toEqual([expected, []])
  })

  test('a stamp ends with its own row, however the id is spelt', async () => {
    const { db, listen } = await setUp()
    const { stamp, source, news } = await listen()
    const names = ['products', 'public.products', 'products:1', 'products:001', 'products:2']
    const stamps = await Promise.all(names.map(stamp))
    const verdicts = () => names.map((name, index) => source.isCurrent(name, stamps[index] ?? ''))
    expect(verdicts()).toEqual([true, true, true, true, true])
    await db.query('UPDATE products SET price = 1 WHERE id = 1')
    await news()
    expect(await Promise.all(verdicts())).toEqual([false, false, false, false, true])
  })

  test('writers do not wait for each other, and one that commits late is heard', async () => {
    const { db, listen } = await setUp()
    const { news } = await listen()
    const slow = await db.session()
    await slow.query('BEGIN; UPDATE products SET price = 1 WHERE id = 1')
    await db.query("SET lock_timeout = '2s'; UPDATE products SET price = 1 WHERE id = 2")
    expect(await news()).toEqual(['products', 'products:2'])
    await slow.query('COMMIT')
    expect(await news()).toEqual(['products', 'products:1'])
  })

  test('a writer needs no rights on the log', async () => {
    const { db, listen } = await setUp()
    const { news } = await listen()
    await db.query('CREATE ROLE clerk; GRANT ALL ON products TO clerk')
    await (await db.session()).query('SET ROLE clerk; DELETE FROM products WHERE id = 1')
    expect(await news()).toEqual(['products', 'products:1'])
  })
})

describe('keys', () => {
  const AT = "'2024-03-01 12:00:00+00'"

  test.for([
    ['timestamptz', AT, "TimeZone = 'Asia/Tokyo'", ''],
    ['moment', AT, "TimeZone = 'UTC'", ''],
    ['timestamptz[]', `ARRAY[${AT}::timestamptz]`, "TimeZone = 'UTC'", ''],
    ['tstzrange', `tstzrange(${AT}, NULL)`, "TimeZone = 'UTC'", ''],
    ['date', AT, "TimeZone = 'Asia/Tokyo'", '2024-03-01'],
    ['date', AT, "DateStyle = 'German'", ''],
    ['timestamp', AT, "DateStyle = 'SQL'", ''],
    ['interval', "'1 day'", "IntervalStyle = 'iso_8601'", ''],
    ['bytea', "'a'", "bytea_output = 'hex'", '\\x61'],
    ['bytea', "'a'", "bytea_output = 'escape'", ''],
    ['float8', '0.1', 'extra_float_digits = -3', ''],
    ['numeric', '1.5', "DateStyle = 'German'", '1.5'],
    ['text', 'NULL', "TimeZone = 'UTC'", ''],
  ])('%s %s under %s names the row "%s"', async ([type, value, setting, row]) => {
    const { db, pool, listen } = await setUp()
    await db.query(`CREATE DOMAIN moment AS timestamptz; CREATE TABLE events (at ${type})`)
    await installPostgresTriggers({ pool, tables: [{ table: 'events', key: 'at' }] })
    const { news } = await listen()
    await db.query(`SET LOCAL ${setting}; INSERT INTO events VALUES (${value})`)
    expect(await news()).toEqual(['events', `events:${row}`])
  })

  test('follow the column through changes, on a connection that has cached its plans', async () => {
    const { db, listen } = await setUp()
    const { news } = await listen()
    const session = await db.session()
    const after = async (change: string) => {
      await session.query(`${change}; UPDATE products SET price = 1`)
      return (await news()).sort()
    }
    expect(await after('')).toEqual(['products', 'products:1', 'products:2'])
    expect(await after("ALTER TABLE products ALTER id TYPE text USING 'p' || id")).toEqual([
      'products',
      'products:p1',
      'products:p2',
    ])
    expect(await after('ALTER TABLE products RENAME id TO sku')).toEqual(['products', 'products:'])
  })

  test('may repeat in many rows, and be of more columns than have a cached plan', async () => {
    const { db, pool, listen } = await setUp()
    const tables = Array.from({ length: 34 }, (_, n) => ({
      table: `t${n + 10}`,
      key: `k${n + 10}`,
    }))
    await db.query(tables.map(({ table, key }) => `CREATE TABLE ${table} (${key} int)`).join(';'))
    await installPostgresTriggers({ pool, tables })
    const { news } = await listen()
    await db.query(
      'INSERT INTO t10 SELECT 7 FROM generate_series(1, 500); INSERT INTO t43 VALUES (8)',
    )
    expect((await news()).sort()).toEqual(['t10', 't10:7', 't43', 't43:8'])
  })

  test.for(['on', 'off'])('stay text with standard_conforming_strings %s', async (setting) => {
    const session = await (await server().database()).session()
    await session.query(`SET standard_conforming_strings = ${setting}`)
    const unit = fc.constantFrom("'", '\\', '"', '$', '&', ';', '-', '\n', 'é', 'u', '0', '😀')
    const texts = fc.sample(fc.string({ unit }), { seed: 1, numRuns: 500 })
    const { rows } = await session.query(`SELECT ARRAY[${texts.map(literal)}] AS texts`)
    expect(rows).toEqual([{ texts }])
  })
})

describe('a process that starts later', () => {
  test('keeps the stamps that are still right, and no others', async () => {
    const { db, listen } = await setUp()
    const first = await listen()
    const stamp = await first.stamp('products')
    await first.source.close()
    // Dated back, since the first look rounds up and may announce the millisecond before the start.
    await db.query(`UPDATE products SET price = 1 WHERE id = 1;
      UPDATE output_cache.log SET written_at = written_at - interval '1 minute'`)
    const { isCurrent, source, changes } = await listen()
    expect(await isCurrent('products', stamp)).toBe(false)
    expect(await isCurrent('products:1', stamp)).toBe(false)
    expect(await isCurrent('products:2', stamp)).toBe(true)
    expect([source.isCurrent('products:2', stamp), changes]).toEqual([true, []])
  })

  test('announces a change made while it was connecting', async () => {
    const { db } = await setUp()
    const proxy = await db.proxy()
    proxy.freeze()
    const { changes, stamp } = opened(postgresChanges({ pool: db.pool({ port: proxy.port }) }))
    await db.query('SELECT pg_sleep(0.2)')
    await db.query('DELETE FROM products WHERE id = 1')
    proxy.restore()
    await stamp('products')
    expect(changes).toContain('products:1')
  })

  test('distrusts a stamp from before the triggers were switched off and on', async () => {
    const { db, listen } = await setUp()
    const stamp = await (await listen()).stamp('products')
    await db.query(`ALTER TABLE products DISABLE TRIGGER USER; DELETE FROM products;
      ALTER TABLE products ENABLE TRIGGER USER`)
    expect(await (await listen()).isCurrent('products', stamp)).toBe(false)
  })

  test('can still judge stamps once the log has been folded', async () => {
    const { db, listen } = await setUp()
    const first = await listen()
    const early = await first.stamp('products')
    await db.query('DELETE FROM products WHERE id = 1')
    await first.news()
    const late = await first.stamp('products')
    await first.source.close()
    for (let round = 0; round < 14; round++)
      await db.query(
        'DO $$ BEGIN FOR i IN 1..1000 LOOP INSERT INTO marks VALUES (i); END LOOP; END $$',
      )
    const size = async () => (await db.query('SELECT FROM output_cache.log')).rowCount!
    // No writer has folded it.
    expect(await size()).toBe(14_002)
    const { isCurrent } = await listen()
    await until(async () => (await size()) === KEPT_ENTRIES + 2)
    expect(await isCurrent('products', early)).toBe(false)
    expect(await isCurrent('products', late)).toBe(true)
  })
})

describe('the connection', () => {
  test.for(['cut', 'freeze'] as const)('after a %s it is down, then catches up', async (fault) => {
    const { db, listen } = await setUp()
    const proxy = await db.proxy()
    const pool = db.pool({ port: proxy.port })
    const { source, stamp, errors, changes } = await listen({ pool, interval: 0.05, timeout: 2 })
    const before = await stamp('products:2')
    proxy[fault]()
    await until(() => errors.length > 0)
    expect(source.isCurrent('products:2', before)).toBe(false)
    await expect(stamp('products')).rejects.toMatchObject({ code: 'ERR_OUTPUT_CACHE_UNAVAILABLE' })
    await db.query('DELETE FROM products WHERE id = 1')
    proxy.restore()
    await until(() => source.isCurrent('products:2', before))
    expect(changes).toContain('products:1')
    expect(changes).not.toContain('products:')
    expect(errors).toHaveLength(1)
    if (fault === 'freeze') expect(errors[0]?.message).toContain('no answer in 2000 ms')
  })

  test('plans its next look after the interval', async () => {
    const { listen } = await setUp()
    const timers = vi.spyOn(globalThis, 'setTimeout')
    onTestFinished(() => timers.mockRestore())
    await listen({ interval: 777 })
    await until(() => timers.mock.calls.some(([, delay]) => delay === 777_000))
    expect(timers).toHaveBeenCalledWith(expect.any(Function), 777_000)
  })

  test('is freed by close, even when frozen or still being made', async () => {
    const { db, listen } = await setUp()
    const proxy = await db.proxy()
    const [frozen, young] = [db.pool({ port: proxy.port }), db.pool()]
    const { source } = await listen({ pool: frozen })
    proxy.freeze()
    await source.close()
    await opened(postgresChanges({ pool: young })).source.close()
    await Promise.all([frozen.end(), young.end()])
    expect([frozen.totalCount, young.totalCount]).toEqual([0, 0])
  })

  test('does not keep the process alive', async () => {
    const { db } = await setUp()
    const script = `
      import pg from 'pg'
      import { postgresChanges } from './src/dependencies/sql/index.ts'
      const source = postgresChanges({ pool: new pg.Pool(${JSON.stringify(db.config)}) })
      source.open({ changed() {}, report: console.log })
      console.log(await source.isCurrent('products:1', await source.stamp('products')))`
    const args = ['--import', 'tsx', '--input-type=module', '--eval', script]
    const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 25_000 })
    expect(stdout).toBe('true\n')
  })

  test('is freed by pool.end(), after which nothing is current', async () => {
    const { db, listen } = await setUp()
    const pool = db.pool()
    const [first, second, third] = [
      await listen({ pool }),
      await listen({ pool }),
      await listen({ pool }),
    ]
    const stamp = await first.stamp('products')
    await second.source.close()
    await pool.end()
    expect([
      await first.isCurrent('products', stamp),
      await third.isCurrent('products', stamp),
    ]).toEqual([false, false])
    expect([pool.totalCount, first.errors, third.errors]).toEqual([0, [], []])
  })

  test('may not be a client', async () => {
    const { db, pool } = await setUp()
    const borrowed = await pool.connect()
    onTestFinished(() => borrowed.release())
    for (const client of [new pg.Client(db.config), await db.session(), borrowed]) {
      const options = { pool: client as never }
      expect(() => postgresChanges(options)).toThrow('Pass a pg.Pool')
      await expect(installPostgresTriggers({ ...options, tables: 'marks' })).rejects.toThrow(
        'Pass a pg.Pool',
      )
      await expect(uninstallPostgresTriggers(options)).rejects.toThrow('Pass a pg.Pool')
    }
  })

  test('may not be the only one of its pool', async () => {
    const db = await server().database()
    expect(() => postgresChanges({ pool: db.pool({ max: 1 }) })).toThrow('max: 1')
    expect(() => postgresChanges({} as never)).toThrow('postgresChanges.pool')
  })
})

describe('installing', () => {
  test('may be done by many at once and again, without ending any stamp', async () => {
    const db = await server().database()
    const pool = db.pool()
    await db.query('CREATE TABLE a (id int PRIMARY KEY); CREATE TABLE b (n int)')
    const { stamp, isCurrent, errors } = opened(postgresChanges({ pool }))
    await expect(stamp('a')).rejects.toThrow('"a" has no working change triggers')
    const install = () => installPostgresTriggers({ pool, tables: 'a, b' })
    await Promise.all([install(), install(), install(), install()])
    const stamps = [await stamp('a'), await stamp('b')] as const
    await install()
    const later = opened(postgresChanges({ pool }))
    expect(await later.isCurrent('a', stamps[0])).toBe(true)
    expect(await later.isCurrent('b', stamps[1])).toBe(true)
    expect([await isCurrent('a', stamps[0]), errors]).toEqual([true, []])
  })

  test('quotes odd names, and takes any column as the key', async () => {
    const { db, pool, listen } = await setUp()
    const table = `"My.Shop"."it's ""odd""; $$ --"`
    await db.query(`CREATE SCHEMA "My.Shop"; CREATE TABLE ${table} ("Ké'y %s\\" text)`)
    await installPostgresTriggers({ pool, tables: [{ table, key: "Ké'y %s\\" }] })
    const { source, news } = await listen()
    await db.query(`INSERT INTO ${table} VALUES ($1)`, ['a:b,"c'])
    expect(await news()).toEqual([source.namesOf(table)[0], source.namesOf(`${table}:a:b,"c`)[1]])
  })

  test('refuses what it could not watch', async () => {
    const { db, pool } = await setUp()
    await db.query('CREATE VIEW v AS SELECT 1; CREATE TABLE p (n int) PARTITION BY LIST (n)')
    const install = (table: string, key?: string) =>
      installPostgresTriggers({ pool, tables: [{ table, key }] })
    await expect(install('Products')).rejects.toThrow('a table that exists')
    await expect(install('v')).rejects.toThrow('a plain table')
    await expect(install('p')).rejects.toThrow('a plain table')
    await expect(install('products', 'sku')).rejects.toThrow('a column of products')
    await expect(install('products:1')).rejects.toThrow("'schema.table'")
  })

  test('is undone for one table or for all', async () => {
    const { db, pool, listen } = await setUp()
    const { stamp, news, changes, errors } = await listen()
    await uninstallPostgresTriggers({ pool, tables: ['products'] })
    expect(await news()).toEqual(['products', 'products:'])
    await expect(stamp('products')).rejects.toThrow('no working change triggers')
    await uninstallPostgresTriggers({ pool })
    await uninstallPostgresTriggers({ pool })
    await until(() => changes.includes('marks'))
    await db.query('INSERT INTO marks VALUES (1)')
    const { rows } = await db.query("SELECT to_regnamespace('output_cache') AS schema")
    expect([rows, errors]).toEqual([[{ schema: null }], []])
  })
})
