// The measured process. It answers the runner over IPC, so that the app has no extra route.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { type Profiler, Session } from 'node:inspector/promises'
import type { AddressInfo } from 'node:net'
import { monitorEventLoopDelay } from 'node:perf_hooks'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { OutputCacheStats } from 'http-output-cache'
import { keepTickShape } from '../../../src/output/node/tick-shape.js'
import { type AppName, loadApp } from './apps.js'
import { SECONDS, type Setting, Site } from './site.js'

export interface Counts {
  /** Microseconds, of all threads. */
  readonly cpu: number
  readonly requests: number
  readonly renders: number
  /** Only where the cache is this package. */
  readonly stats: OutputCacheStats | undefined
}

export type Commands = typeof commands

// The cache does this for its own process. A peer without it would lose by the chance of a collection.
keepTickShape()

const inspector = new Session()
const delay = monitorEventLoopDelay({ resolution: 1 })
let site: Site
let requests = 0

const commands = {
  /** Resolves with the port. */
  async listen(app: AppName, setting: Setting): Promise<number> {
    site = new Site(setting)
    const listener = await (await loadApp(app))(site)
    const server = createServer((req, res) => {
      requests++
      listener(req, res)
    })
    // The runner's own connections sit idle through the other servers' turns.
    server.keepAliveTimeout = SECONDS * 1000
    await once(server.listen(0, '127.0.0.1'), 'listening')
    return (server.address() as AddressInfo).port
  },

  counts(): Counts {
    const { user, system } = process.cpuUsage()
    return { cpu: user + system, requests, renders: site.renders, stats: site.cache?.stats() }
  },

  /** The bytes of heap and buffers that are alive. */
  async memory(): Promise<number> {
    // Buffers are released a turn after the collection that finds them dead.
    for (let pass = 0; pass < 2; pass++) {
      globalThis.gc?.()
      await nextTurn()
    }
    const { heapUsed, external } = process.memoryUsage()
    return heapUsed + external
  },

  watchDelay: (): boolean => delay.enable(),

  /** Of the event loop, in milliseconds. */
  delay: (): { p99: number; max: number } => ({
    p99: delay.percentile(99) / 1e6,
    max: delay.max / 1e6,
  }),

  async startProfile(): Promise<void> {
    inspector.connect()
    await inspector.post('Profiler.enable')
    await inspector.post('Profiler.setSamplingInterval', { interval: 250 })
    await inspector.post('Profiler.start')
  },

  async stopProfile(): Promise<Profiler.Profile> {
    const { profile } = await inspector.post('Profiler.stop')
    inspector.disconnect()
    return profile
  },
}

process.on('message', async ([name, ...args]: [keyof Commands, ...unknown[]]) => {
  process.send?.([await Reflect.apply(commands[name], undefined, args)])
})
process.on('disconnect', () => process.exit())
