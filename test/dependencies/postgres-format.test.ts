import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { installPostgresTriggers, postgresChanges } from '../../src/dependencies/sql/index.js'
import { postgresForSuite } from '../support/postgres.js'
import { until } from '../support/redis.js'
import { opened } from './support.js'

const server = postgresForSuite()
const fixture = (name: string) =>
  readFileSync(new URL(`../fixtures/${name}`, import.meta.url), 'utf8')
const FUNCTIONS = "SELECT prosrc FROM pg_proc WHERE oid = 'output_cache.record()'::regprocedure"

async function restored(afterwards: string, name = 'postgres-log-v1.sql') {
  const db = await server().database()
  await db.query(fixture(name) + afterwards)
  const pool = db.pool()
  const install = () => installPostgresTriggers({ pool, tables: 'products' })
  const version = async () =>
    /functions (\d+)/.exec((await db.query(FUNCTIONS)).rows[0].prosrc)?.[1] ?? '1'
  return { db, install, version, ...opened(postgresChanges({ pool })) }
}

test.for([
  ['postgres-log-v1.sql', ''],
  ['postgres-log-v1.sql', 'COMMENT ON TABLE output_cache.log IS NULL'],
  ['postgres-functions-v2.sql', ''],
])('%s is followed, and keeps its stamps through an install. %s', async ([name, afterwards]) => {
  const { db, install, version, stamp, isCurrent, changes, errors } = await restored(
    afterwards!,
    name,
  )
  await db.query('INSERT INTO products VALUES (3, 0)')
  await until(() => changes.includes('products:3'))
  const [first, second] = [await stamp('products:1'), await stamp('products:2')]
  await install()
  expect(await version()).toBe('2')
  changes.length = 0
  await db.query('UPDATE products SET price = 1 WHERE id = 1')
  await until(() => changes.includes('products:1'))
  expect(await isCurrent('products:1', first)).toBe(false)
  expect(await isCurrent('products:2', second)).toBe(true)
  // Release 0.1 wrote and reads only the first two fields.
  expect(await isCurrent('products:2', second.split(' ').slice(0, 2).join(' '))).toBe(true)
  expect(errors).toEqual([])
})

test('the functions are replaced without waiting for an open transaction, which goes on', async () => {
  const { db, install, stamp, changes } = await restored('')
  await stamp('products')
  const writer = await db.session()
  await writer.query('BEGIN; DELETE FROM products WHERE id = 1')
  await install()
  await writer.query('INSERT INTO products VALUES (3, 0); SELECT output_cache.fold(); COMMIT')
  await until(() => changes.includes('products:3'))
  expect(changes).toContain('products:1')
})

test('only a role that may replace the functions does, and their owner can still run them', async () => {
  const { db, install, version, stamp, changes } = await restored(`
    CREATE ROLE keeper; CREATE ROLE web LOGIN;
    ALTER SCHEMA output_cache OWNER TO keeper; ALTER TABLE output_cache.log OWNER TO keeper;
    ALTER FUNCTION output_cache.record() OWNER TO keeper; ALTER FUNCTION output_cache.fold() OWNER TO keeper;
    GRANT USAGE ON SCHEMA output_cache TO web; GRANT SELECT ON output_cache.log TO web;
    REVOKE ALL ON FUNCTION pg_control_system() FROM PUBLIC`)
  const pool = db.pool({ user: 'web' })
  await installPostgresTriggers({ pool, tables: 'products' })
  expect(await version()).toBe('1')
  await install()
  expect(await version()).toBe('2')
  const web = opened(postgresChanges({ pool }))
  expect(await web.isCurrent('products', await stamp('products'))).toBe(true)
  await db.query('INSERT INTO products VALUES (3, 0)')
  await pool.query('SELECT output_cache.fold()')
  await until(() => changes.includes('products:3') && web.changes.includes('products:3'))
  expect(web.errors).toEqual([])
})

test('the functions of a later release stay', async () => {
  const { install, version } = await restored(`
    CREATE OR REPLACE FUNCTION output_cache.record() RETURNS trigger LANGUAGE plpgsql AS $$
    -- http-output-cache functions 3
    BEGIN RETURN NULL; END $$`)
  await install()
  expect(await version()).toBe('3')
})

test('a new log states its format', async () => {
  const db = await server().database()
  await db.query('CREATE TABLE products (id int)')
  await installPostgresTriggers({ pool: db.pool(), tables: 'products' })
  const { rows } = await db.query("SELECT obj_description('output_cache.log'::regclass) AS text")
  expect(rows).toEqual([{ text: 'http-output-cache format 1' }])
})

test('the log of a later release is neither trusted nor installed over', async () => {
  const { install, stamp, errors } = await restored(
    "COMMENT ON TABLE output_cache.log IS 'http-output-cache format 2'",
  )
  await expect(stamp('products')).rejects.toMatchObject({ code: 'ERR_OUTPUT_CACHE_UNAVAILABLE' })
  expect(errors).toMatchObject([{ message: expect.stringMatching(/later release .* format 2/) }])
  await expect(install()).rejects.toThrow('format 2')
})
