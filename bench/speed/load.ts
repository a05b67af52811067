import { fileURLToPath } from 'node:url'
import type { Server } from './launch.js'
import { printed, start } from './processes.js'
import { CONNECTIONS, PAGES, pathOf } from './workloads.js'

export interface Load {
  readonly responses: number
  readonly bytes: number
  readonly seconds: number
  /** Milliseconds. */
  readonly p99: number
  readonly errors: number
}

const SCRIPT = fileURLToPath(new URL('load.lua', import.meta.url))
let runs = 0

/** Sends a server its workload from wrk, as fast as it answers. */
export async function load({ port, workload }: Server, seconds: number): Promise<Load> {
  const headers = Object.entries({ Host: 'shop.example', ...workload.headers })
  const wrk = start('load', [
    'wrk',
    ...['-t1', `-c${CONNECTIONS}`, `-d${seconds}s`, '--timeout', '10s', '-s', SCRIPT],
    ...headers.flatMap(([name, value]) => ['-H', `${name}: ${value}`]),
    `http://127.0.0.1:${port}${pathOf('PAGE')}`,
    ...['--', workload.order, String(PAGES), String(++runs)],
  ])
  return JSON.parse(await printed(wrk.stdout, /^(\{.*\})$/m))
}

/** Calls `visit` with the path of every page, `atOnce` at a time. Resolves in the pages' order. */
export async function eachPage<T>(
  atOnce: number,
  visit: (path: string) => Promise<T>,
): Promise<T[]> {
  const results: T[] = []
  let next = 0
  async function work(): Promise<void> {
    for (let page = next++; page < PAGES; page = next++) results[page] = await visit(pathOf(page))
  }
  await Promise.all(Array.from({ length: atOnce }, work))
  return results
}
