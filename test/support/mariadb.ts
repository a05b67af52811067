/** A real MariaDB on a free loopback port. Without its programs a test fails. */
import mysql from 'mysql2/promise'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { Daemon, systemProgram } from './daemon.js'
import { HOST } from './redis-process.js'

/** One server for a file. The function that it gives makes an empty database for one test. */
export function mariadbForSuite() {
  let daemon: Daemon
  let port: number
  let databases = 0
  beforeAll(async () => {
    daemon = new Daemon('mariadb')
    await daemon.prepare('mariadb-install-db', [
      '--no-defaults',
      `--datadir=${daemon.directory}`,
      '--auth-root-authentication-method=normal',
      '--skip-test-db',
      '--innodb-log-file-size=8M',
    ])
    const args = (free: number) => [
      '--no-defaults',
      `--datadir=${daemon.directory}`,
      `--socket=${daemon.directory}/socket`,
      `--bind-address=${HOST}`,
      `--port=${free}`,
      '--innodb-log-file-size=8M',
      '--innodb-flush-log-at-trx-commit=0',
    ]
    port = await daemon.start(systemProgram('mariadbd'), args, /ready for connections/)
  })
  afterAll(() => daemon?.close('SIGKILL'))

  return async () => {
    const server = { host: HOST, port, user: 'root', multipleStatements: true }
    const database = `test_${++databases}`
    const admin = await mysql.createConnection(server)
    await admin.query(`CREATE DATABASE ${database}`).finally(() => admin.end())
    const pool = mysql.createPool({ ...server, database })
    onTestFinished(() => pool.end())
    return pool
  }
}
