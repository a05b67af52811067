import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, test } from 'vitest'
import { BUSY_ENTRIES, MAX_UNFOLDED } from '../../src/dependencies/sql/postgres-functions.js'
import { SILENCE } from '../../src/dependencies/sql/postgres-schema.js'
import { type Database, postgresForSuite } from '../support/postgres.js'
import { until } from '../support/redis.js'
import { shop } from './postgres-shop.js'

const server = postgresForSuite()

/** Hears what a process on release 0.1 hears. */
async function notifications(db: Database) {
  const session = await db.session()
  const senders: number[] = []
  session.on('notification', ({ processId }) => senders.push(processId))
  await session.query('LISTEN output_cache')
  return async () => {
    await session.query('SELECT 1')
    return senders.splice(0)
  }
}

/** Leaves a transaction open that has inserted product 3 and will commit without NOTIFY. */
async function silentWriter(db: Database, level = 'READ COMMITTED') {
  const [writer, other] = [await db.session(), await db.session()]
  await until(async () => {
    await writer.query('ROLLBACK')
    await other.query(
      'DELETE FROM marks; INSERT INTO marks VALUES (1); COMMIT; BEGIN; INSERT INTO marks VALUES (2)',
    )
    const results =
      await writer.query(`BEGIN ISOLATION LEVEL ${level}; INSERT INTO products VALUES (3, 0);
      SELECT FROM output_cache.log WHERE txid <> txid_current()
        AND written_at > clock_timestamp() - interval '${SILENCE} ms'`)
    await other.query('ROLLBACK')
    // On a busy machine the last commit may be too old by now.
    return (results as any).at(-1).rowCount > 0
  })
  return writer
}

describe('NOTIFY', () => {
  test('is sent by each transaction of a lone writer', async () => {
    const { db } = await shop(server())
    const heard = await notifications(db)
    for (let n = 0; n < 5; n++) await db.query('DELETE FROM marks; INSERT INTO marks VALUES (1)')
    expect(await heard()).toHaveLength(5)
  })

  test('is sent again after a rollback to a savepoint has taken it back', async () => {
    const { db } = await shop(server())
    const heard = await notifications(db)
    await db.query(
      'BEGIN; SAVEPOINT s; DELETE FROM products; ROLLBACK TO s; DELETE FROM products; COMMIT',
    )
    expect(await heard()).toHaveLength(1)
  })

  test.for([
    ['READ COMMITTED', 0],
    ['REPEATABLE READ', 0],
    ['SERIALIZABLE', 1],
  ] as const)('by a writer that overlaps another at %s: %i', async ([level, count]) => {
    const { db } = await shop(server())
    const writer = await silentWriter(db, level)
    const heard = await notifications(db)
    await writer.query('DELETE FROM products; COMMIT')
    expect(await heard()).toHaveLength(count)
  })

  test('is left out by a lone writer only while the log grows quickly', async () => {
    const { db } = await shop(server())
    await db.query(
      `DO $$ BEGIN FOR i IN 1..${BUSY_ENTRIES} LOOP INSERT INTO marks VALUES (i); END LOOP; END $$`,
    )
    const heard = await notifications(db)
    const afterEntriesOfAge = async (age: string) => {
      await db.query(`UPDATE output_cache.log SET written_at = clock_timestamp() - interval '${age}';
        COMMIT; UPDATE products SET price = 1`)
      return (await heard()).length
    }
    expect(await afterEntriesOfAge('1 s')).toBe(1)
    // On a busy machine the entries may be too old by the time of the write.
    await until(async () => (await afterEntriesOfAge('0')) === 0)
    expect(await afterEntriesOfAge('1 s')).toBe(1)
  })

  test('is sent beside an open transaction when nothing was committed lately', async () => {
    const { db } = await shop(server())
    await db.query(
      `INSERT INTO marks VALUES (1); UPDATE output_cache.log SET written_at = now() - interval '1 s'`,
    )
    await (await db.session()).query('BEGIN; DELETE FROM marks')
    const heard = await notifications(db)
    await db.query('DELETE FROM products')
    expect(await heard()).toHaveLength(1)
  })
})

describe('a commit without NOTIFY', () => {
  test.for(['before', 'after'])(
    'is found however late, by a reader from %s the write',
    async (start) => {
      const { db, listen } = await shop(server())
      const early = start === 'before' ? await listen() : undefined
      const writer = await silentWriter(db)
      const { changes } = early ?? (await listen())
      const heard = await notifications(db)
      // Only the writer's lock keeps the reader looking for this long.
      await sleep(SILENCE * 3)
      await heard()
      await writer.query('COMMIT')
      await until(() => changes.includes('products:3'), 5000)
      // The reader passes the news on to those that only listen.
      await until(async () => (await heard()).length > 0, 5000)
    },
  )

  test.for(['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'])(
    'is not missed, and aborts nobody, in bursts at %s',
    async (level) => {
      const { db, listen } = await shop(server())
      const { changes, errors } = await listen()
      const sessions = await Promise.all(Array.from({ length: 6 }, () => db.session()))
      const committed: string[] = []
      let id = 10
      await Promise.all(
        sessions.map(async (session) => {
          for (let round = 0; round < 40; round++) {
            const mine = id++
            await session.query(
              `BEGIN ISOLATION LEVEL ${level}; INSERT INTO products VALUES (${mine}, 0)`,
            )
            await session.query(mine % 5 === 0 ? 'ROLLBACK' : 'COMMIT')
            if (mine % 5 !== 0) committed.push(`products:${mine}`)
          }
        }),
      )
      await until(() => committed.every((name) => changes.includes(name)), 5000)
      const rows = changes.filter((name) => name?.startsWith('products:'))
      expect([rows.sort(), errors]).toEqual([committed.sort(), []])
    },
  )
})

test('with no reader the log stops growing, and still ends the stamps that it should', async () => {
  const { db, listen } = await shop(server())
  const first = await listen()
  const stamp = await first.stamp('products:1')
  await first.source.close()
  await db.query(`SELECT setval('output_cache.log_id_seq', ${MAX_UNFOLDED - 9})`)
  await db.query('DO $$ BEGIN FOR i IN 1..10 LOOP INSERT INTO marks VALUES (i); END LOOP; END $$')
  await db.query('DELETE FROM products WHERE id = 1')
  for (let n = 0; n < 50; n++)
    await db.query('UPDATE products SET price = 1; INSERT INTO marks VALUES (1)')
  expect((await db.query('SELECT FROM output_cache.log')).rowCount).toBe(12)

  const { isCurrent, news } = await listen()
  expect(await isCurrent('products:1', stamp)).toBe(false)
  await db.query('SELECT output_cache.fold()')
  await until(async () => {
    await db.query('UPDATE products SET price = 2')
    return (await news()).includes('products:2')
  })
})
