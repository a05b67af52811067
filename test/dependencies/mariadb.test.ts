import { readFileSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { pollChanges } from '../../src/dependencies/sql/index.js'
import { mariadbForSuite } from '../support/mariadb.js'
import { until } from '../support/redis.js'
import { opened } from './support.js'

const database = mariadbForSuite()
const docs = readFileSync(new URL('../../docs/dependencies.md', import.meta.url), 'utf8')
const recipe = /### MariaDB.*?```sql\n(.*?)```/s.exec(docs)![1]!

async function setUp() {
  const pool = await database()
  await pool.query(`
    CREATE TABLE brands (id int PRIMARY KEY);
    CREATE TABLE products (id int PRIMARY KEY, price int, brand int,
      FOREIGN KEY (brand) REFERENCES brands (id) ON DELETE CASCADE ON UPDATE SET NULL);
    INSERT INTO brands VALUES (1);
    INSERT INTO products SELECT seq, 0, 1 FROM seq_1_to_16;
    ${recipe}`)
  let polls = 0
  const query = (sql: string) => pool.query(sql).finally(() => polls++)
  const source = opened(pollChanges({ query, interval: '10ms' }))
  const stamp = await source.stamp('products')
  /** The verdict of a poll that began after this call. */
  async function isCurrent() {
    const enough = polls + 2
    await until(() => polls >= enough)
    expect(source.errors).toEqual([])
    return source.isCurrent('products', stamp)
  }
  async function session() {
    const connection = await pool.getConnection()
    onTestFinished(() => connection.destroy())
    await connection.query('SET innodb_lock_wait_timeout = 5')
    return connection
  }
  return { pool, session, isCurrent, stamp: source.stamp }
}

test.for([
  ['INSERT INTO products VALUES (17, 0, 1)', false],
  ['UPDATE products SET price = 1 WHERE id = 1', false],
  ['REPLACE INTO products VALUES (1, 1, 1)', false],
  ['DELETE FROM products', false],
  ['DELETE FROM brands', false],
  ['UPDATE brands SET id = 2', false],
  ["TRUNCATE products; CALL output_cache_changed('products')", false],
  ['BEGIN; DELETE FROM products; ROLLBACK', true],
  ['INSERT INTO brands VALUES (2)', true],
  // The stated limits.
  ['TRUNCATE products', true],
  ['DROP TRIGGER brands_deleted_products; DELETE FROM brands', true],
] as const)('after %s, a stamp is current: %s', async ([sql, expected]) => {
  const { pool, isCurrent } = await setUp()
  await pool.query(sql)
  expect(await isCurrent()).toBe(expected)
})

test('writers do not wait for each other, and a change counts when it commits', async () => {
  const { session, isCurrent, stamp } = await setUp()
  const [slow, quick] = [await session(), await session()]
  await slow.query('BEGIN; UPDATE products SET price = 1 WHERE id = 1')
  await quick.query('BEGIN; UPDATE products SET price = 1 WHERE id = 2')
  expect(await isCurrent()).toBe(true)
  await quick.query('COMMIT')
  expect(await isCurrent()).toBe(false)
  const between = await stamp('products')
  await slow.query('UPDATE products SET price = 2 WHERE id = 2; COMMIT')
  await until(async () => (await stamp('products')) !== between)
})

test('concurrent transactions on two tables, in either order, never deadlock and are all counted', async () => {
  const { session, stamp } = await setUp()
  const before = Number(await stamp('products'))
  const write = async (id: number) => {
    const connection = await session()
    const steps = [
      `UPDATE products SET price = price + 1 WHERE id = ${id}`,
      "CALL output_cache_changed('brands')",
    ]
    for (let round = 0; round < 30; round++) {
      const end = round % 3 === 0 ? 'ROLLBACK' : 'COMMIT'
      for (const sql of ['BEGIN', ...steps.reverse(), end]) await connection.query(sql)
    }
  }
  await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map(write))
  await until(async () => Number(await stamp('products')) === before + 8 * 20)
})
