/**
 * A real PostgreSQL on a free loopback port. Without its programs a test fails.
 *
 *   const server = postgresForSuite()                 // one server for a file
 *   test('...', async () => {
 *     const db = await server().database()            // an empty database for this test
 *     await db.query('CREATE TABLE ...')
 *     const pool = db.pool()                          // ended after the test
 *     const proxy = await db.proxy()                  // db.pool({ port: proxy.port }): see proxy.ts
 *   })
 */
import { execFile } from 'node:child_process'
import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import pg from 'pg'
import { afterAll, beforeAll, onTestFinished } from 'vitest'
import { Daemon, systemProgram } from './daemon.js'
import { TcpProxy } from './proxy.js'
import { HOST } from './redis-process.js'

const DEBIAN = '/usr/lib/postgresql'

/** Debian keeps the server's programs off the PATH. */
export function program(name: string): string {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN) : []
  const paths = versions
    .sort((a, b) => Number(b) - Number(a))
    .map((version) => join(DEBIAN, version, 'bin', name))
  return paths.find((path) => existsSync(path)) ?? name
}

export class Database {
  readonly #admin: pg.Pool

  constructor(readonly config: pg.PoolConfig & { port: number }) {
    this.#admin = this.pool()
  }

  query(text: string, values?: unknown[]): Promise<pg.QueryResult> {
    return this.#admin.query(text, values)
  }

  pool(options: pg.PoolConfig = {}): pg.Pool {
    const pool = new pg.Pool({ ...this.config, ...options })
    pool.on('error', () => {})
    onTestFinished(async () => void (pool.ending || (await pool.end())))
    return pool
  }

  /** A connection of its own, for a transaction. */
  async session(): Promise<pg.Client> {
    const client = new pg.Client(this.config)
    await client.connect()
    onTestFinished(() => client.end())
    return client
  }

  proxy(): Promise<TcpProxy> {
    const proxy = new TcpProxy(this.config.port)
    onTestFinished(() => proxy.close())
    return proxy.listen()
  }

  /** Starts PgBouncer before this database, and gives its port. */
  async bouncer(mode: 'transaction' | 'session', connections: number): Promise<number> {
    const daemon = new Daemon('pgbouncer')
    onTestFinished(() => daemon.close('SIGKILL'))
    const command = (port: number) => {
      const lines = [
        '[databases]',
        `* = host=${HOST} port=${this.config.port} user=postgres`,
        '[pgbouncer]',
        `listen_addr = ${HOST}`,
        `listen_port = ${port}`,
        'unix_socket_dir =',
        'auth_type = any',
        `pool_mode = ${mode}`,
        `default_pool_size = ${connections}`,
      ]
      writeFileSync(join(daemon.directory, 'pgbouncer.ini'), lines.join('\n'))
      return ['pgbouncer.ini']
    }
    return daemon.start(systemProgram('pgbouncer'), command, /process up/)
  }

  /** Copies this database into `target` with pg_dump and psql. */
  async dumpInto(target: Database): Promise<void> {
    const url = ({ config }: Database) =>
      `postgres://postgres@${HOST}:${config.port}/${config.database}`
    const { stdout } = await promisify(execFile)(program('pg_dump'), [url(this)])
    const restoring = promisify(execFile)(program('psql'), [
      '-Xq',
      '-v',
      'ON_ERROR_STOP=1',
      url(target),
    ])
    restoring.child.stdin?.end(stdout)
    await restoring
  }
}

export class PostgresServer {
  port = 0
  readonly #daemon = new Daemon('postgres')
  #databases = 0

  async open({ fsync = false } = {}): Promise<this> {
    const args = ['-D', 'data', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-sync']
    await this.#daemon.prepare(program('initdb'), args)
    const settings = ['-c', `fsync=${fsync}`]
    const command = (port: number) => [
      '-D',
      'data',
      '-h',
      HOST,
      '-p',
      `${port}`,
      '-k',
      '',
      ...settings,
    ]
    this.port = await this.#daemon.start(
      program('postgres'),
      command,
      /ready to accept connections/,
    )
    return this
  }

  async database(): Promise<Database> {
    const config = { host: HOST, port: this.port, user: 'postgres' }
    const database = `test_${++this.#databases}`
    const client = new pg.Client({ ...config, database: 'postgres' })
    await client.connect()
    await client.query(`CREATE DATABASE ${database}`).finally(() => client.end())
    return new Database({ ...config, database })
  }

  close(): Promise<void> {
    return this.#daemon.close('SIGQUIT')
  }
}

/** One server for all tests of the enclosing file or `describe`. */
export function postgresForSuite(): () => PostgresServer {
  let server: PostgresServer
  beforeAll(async () => {
    server = new PostgresServer()
    await server.open()
  })
  afterAll(() => server?.close())
  return () => server
}
